// SPDX-License-Identifier: GPL-2.0-only
// Runs ns-3's own AODV on an ns-2 movement file, to check the simulator's AODV against.
//
// The radios are 802.11b at 2 Mbit/s, and reach RANGE metres. Each flow sends 512 bytes four times a second, from
// its BEGIN in seconds. Nodes count from 0. One line is printed: the packets sent, those delivered, their mean
// delay in milliseconds and their mean hops, and the routing messages besides hellos.

#include <ns3/aodv-module.h>
#include <ns3/core-module.h>
#include <ns3/internet-module.h>
#include <ns3/ns2-mobility-helper.h>
#include <ns3/wifi-mac-helper.h>
#include <ns3/yans-wifi-helper.h>

#include <iostream>
#include <map>

namespace {

using namespace ns3;

const char *const USAGE = "usage: manetlab-ns3-aodv SEED MOVEMENT NODES RANGE SECONDS [FROM TO BEGIN]...\n"
                          "  manetlab starts this program itself: use `manetlab papers aodv-ns3`.";

constexpr size_t FIRST_FLOW = 5;
constexpr uint16_t DATA_PORT = 9, AODV_PORT = 654;
constexpr uint32_t PAYLOAD = 512;
constexpr double GAP_SECONDS = 0.25, DRAIN_SECONDS = 1;
constexpr int TTL = 64;

// When each packet that has not arrived yet was sent.
std::map<uint64_t, Time> under_way;
uint64_t sent = 0, delivered = 0, routing_messages = 0;
double delays_ms = 0, hops = 0;

NetDeviceContainer add_radios(const NodeContainer &nodes, double range) {
    WifiHelper wifi;
    wifi.SetStandard(WIFI_STANDARD_80211b);
    const StringValue rate("DsssRate2Mbps");
    wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode", rate, "NonUnicastMode", rate);
    WifiMacHelper mac;
    mac.SetType("ns3::AdhocWifiMac");
    // A signal falls with distance, so that a near frame can outlast a far one. Within range it is always enough.
    YansWifiChannelHelper channel;
    channel.SetPropagationDelay("ns3::ConstantSpeedPropagationDelayModel");
    channel.AddPropagationLoss("ns3::LogDistancePropagationLossModel", "ReferenceLoss", DoubleValue(0));
    channel.AddPropagationLoss("ns3::RangePropagationLossModel", "MaxRange", DoubleValue(range));
    YansWifiPhyHelper phy;
    phy.SetChannel(channel.Create());
    return wifi.Install(phy, mac, nodes);
}

// The simulator has no ARP, so here every address is known from the start.
void fill_arp_caches(const NetDeviceContainer &radios, const Ipv4InterfaceContainer &addresses) {
    for (uint32_t node = 0; node < radios.GetN(); node++) {
        const auto [ip, interface] = addresses.Get(node);
        const auto cache = DynamicCast<Ipv4L3Protocol>(ip)->GetInterface(interface)->GetArpCache();
        for (uint32_t other = 0; other < radios.GetN(); other++) {
            ArpCache::Entry *entry = cache->Add(addresses.GetAddress(other));
            entry->SetMacAddress(radios.Get(other)->GetAddress());
            entry->MarkPermanent();
        }
    }
}

// A hello is a reply whose destination is its own originator.
void count_routing(Ptr<const Packet> frame, Ptr<Ipv4>, uint32_t) {
    const auto packet = frame->Copy();
    Ipv4Header ip;
    UdpHeader udp;
    aodv::TypeHeader type;
    aodv::RrepHeader reply;
    packet->RemoveHeader(ip);
    if (ip.GetProtocol() != UdpL4Protocol::PROT_NUMBER) return;
    packet->RemoveHeader(udp);
    if (udp.GetDestinationPort() != AODV_PORT) return;
    packet->RemoveHeader(type);
    const bool is_reply = type.Get() == aodv::AODVTYPE_RREP && packet->RemoveHeader(reply) > 0;
    if (!is_reply || reply.GetDst() != reply.GetOrigin()) routing_messages++;
}

void send(Ptr<Socket> socket, Ipv4Address to, Time end) {
    const auto packet = Create<Packet>(PAYLOAD);
    under_way[packet->GetUid()] = Simulator::Now();
    sent++;
    socket->SendTo(packet, 0, InetSocketAddress(to, DATA_PORT));
    if (Simulator::Now() + Seconds(GAP_SECONDS) < end) Simulator::Schedule(Seconds(GAP_SECONDS), send, socket, to, end);
}

void receive(Ptr<Socket> socket) {
    while (const auto packet = socket->Recv()) {
        const auto first = under_way.extract(packet->GetUid());
        SocketIpTtlTag ttl;
        if (first.empty() || !packet->PeekPacketTag(ttl)) continue;
        delivered++;
        delays_ms += (Simulator::Now() - first.mapped()).GetSeconds() * 1e3;
        hops += TTL - ttl.GetTtl() + 1;
    }
}

void run(const std::vector<std::string> &arguments) {
    const auto whole = [&](size_t place) { return static_cast<uint32_t>(std::stoul(arguments.at(place))); };
    RngSeedManager::SetRun(whole(0));
    NodeContainer nodes(whole(2));
    Ns2MobilityHelper(arguments[1]).Install();
    const auto radios = add_radios(nodes, std::stod(arguments[3]));
    const Time end = Seconds(std::stod(arguments[4]));

    AodvHelper aodv;
    aodv.Set("GratuitousReply", BooleanValue(false));
    InternetStackHelper internet;
    internet.SetRoutingHelper(aodv);
    internet.SetIpv6StackInstall(false);
    internet.Install(nodes);
    const auto addresses = Ipv4AddressHelper("10.77.0.0", "255.255.0.0").Assign(radios);
    fill_arp_caches(radios, addresses);
    Config::ConnectWithoutContext("/NodeList/*/$ns3::Ipv4L3Protocol/Tx", MakeCallback(count_routing));

    std::vector<Ptr<Socket>> sockets;
    for (uint32_t node = 0; node < nodes.GetN(); node++) {
        sockets.push_back(Socket::CreateSocket(nodes.Get(node), UdpSocketFactory::GetTypeId()));
        sockets.back()->Bind(InetSocketAddress(Ipv4Address::GetAny(), DATA_PORT));
        sockets.back()->SetIpRecvTtl(true);
        sockets.back()->SetRecvCallback(MakeCallback(receive));
    }
    for (size_t flow = FIRST_FLOW; flow < arguments.size(); flow += 3) {
        const Time begin = Seconds(std::stod(arguments.at(flow + 2)));
        const auto to = addresses.GetAddress(whole(flow + 1));
        Simulator::ScheduleWithContext(whole(flow), begin, send, sockets.at(whole(flow)), to, end);
    }
    Simulator::Stop(end + Seconds(DRAIN_SECONDS));
    Simulator::Run();
    const auto count = static_cast<double>(delivered);
    std::cout << sent << ' ' << delivered << ' ' << delays_ms / count << ' ' << hops / count << ' ' << routing_messages
              << std::endl;
    Simulator::Destroy();
}

}  // namespace

int main(int count, char **values) {
    const std::vector<std::string> arguments(values + 1, values + count);
    try {
        if (arguments.size() < FIRST_FLOW) throw std::invalid_argument(USAGE);
        run(arguments);
    } catch (const std::exception &error) {
        std::cerr << "manetlab-ns3-aodv: " << error.what() << std::endl;
        return EXIT_FAILURE;
    }
}
