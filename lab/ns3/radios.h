// SPDX-License-Identifier: GPL-2.0-only
// One 802.11a radio for each test host: ad hoc, with WMM's queues and Minstrel's rate control.

#pragma once

#include <ns3/boolean.h>
#include <ns3/config.h>
#include <ns3/constant-position-mobility-model.h>
#include <ns3/propagation-delay-model.h>
#include <ns3/queue-size.h>
#include <ns3/socket.h>
#include <ns3/string.h>
#include <ns3/wifi-mac-helper.h>
#include <ns3/wifi-net-device.h>
#include <ns3/wifi-phy-state-helper.h>
#include <ns3/yans-wifi-channel.h>
#include <ns3/yans-wifi-helper.h>

#include "channel.h"
#include "tap.h"

struct Setup {
    std::string interface;
    // Frames of any other port are control traffic.
    uint16_t test_port = 0;
    // In Mbit/s.
    std::string broadcast_rate;
    // The path of each host's network namespace.
    std::vector<std::string> hosts;
};

class Radios {
  public:
    explicit Radios(const Setup &setup) : test_port(setup.test_port) {
        ns3::NodeContainer nodes(static_cast<uint32_t>(setup.hosts.size()));
        for (uint32_t node = 0; node < nodes.GetN(); node++) {
            places.push_back(ns3::CreateObject<ns3::ConstantPositionMobilityModel>());
            nodes.Get(node)->AggregateObject(places.back());
        }
        propagation = ns3::CreateObject<Propagation>(places);
        devices = install(nodes, setup.broadcast_rate);
        for (uint32_t node = 0; node < nodes.GetN(); node++) {
            const auto address = ns3::Mac48Address::ConvertFrom(devices.Get(node)->GetAddress());
            taps.push_back(open_tap(setup.hosts[node], setup.interface, address));
            // Only this callback tells a frame's destination.
            devices.Get(node)->SetPromiscReceiveCallback(ns3::MakeCallback(&Radios::receive, this));
            const auto state = ns3::DynamicCast<ns3::WifiNetDevice>(devices.Get(node))->GetPhy()->GetState();
            state->TraceConnectWithoutContext("State", ns3::MakeCallback(&Radios::on_state, this));
        }
    }

    Radios(const Radios &) = delete;
    Radios &operator=(const Radios &) = delete;

    int tap(size_t node) const { return taps.at(node); }

    void move(size_t node, double x, double y) { places.at(node)->SetPosition({x, y, 0}); }

    void set_link(size_t from, size_t to, const Link &link) { propagation->set(from, to, link); }

    // Queues what a host has sent. No more than a queue's worth, so that a flood starves no other host.
    void transmit(uint32_t node) {
        for (uint32_t taken = 0; taken < QUEUE_FRAMES && frame.read_from(taps[node]); taken++) {
            if (!frame.is_test_traffic(test_port)) {
                control_frames++;
                control_bytes += frame.payload_size;
            }
            const auto packet = ns3::Create<ns3::Packet>(frame.payload(), static_cast<uint32_t>(frame.payload_size));
            ns3::SocketPriorityTag priority;
            priority.SetPriority(frame.priority());
            packet->AddPacketTag(priority);
            devices.Get(node)->Send(packet, frame.destination(), frame.type());
        }
    }

    uint64_t control_frames = 0;
    uint64_t control_bytes = 0;
    ns3::Time airtime;

  private:
    // In each of WMM's four queues.
    static constexpr uint32_t QUEUE_FRAMES = 100;
    // A radio locks on to a frame from this strength. A weaker one only interferes, down to the second.
    static constexpr double PREAMBLE_DBM = -92, FAINTEST_DBM = -96;

    ns3::NetDeviceContainer install(const ns3::NodeContainer &nodes, const std::string &broadcast_rate) const {
        const ns3::QueueSize queue(ns3::PACKETS, QUEUE_FRAMES);
        ns3::Config::SetDefault("ns3::WifiMacQueue::MaxSize", ns3::QueueSizeValue(queue));
        ns3::WifiHelper wifi;
        wifi.SetStandard(ns3::WIFI_STANDARD_80211a);
        const ns3::StringValue broadcasts("OfdmRate" + broadcast_rate + "Mbps");
        wifi.SetRemoteStationManager("ns3::MinstrelWifiManager", "NonUnicastMode", broadcasts);

        ns3::WifiMacHelper mac;
        mac.SetType("ns3::AdhocWifiMac", "QosSupported", ns3::BooleanValue(true));

        const auto channel = ns3::CreateObject<ns3::YansWifiChannel>();
        channel->SetPropagationDelayModel(ns3::CreateObject<ns3::ConstantSpeedPropagationDelayModel>());
        channel->SetPropagationLossModel(propagation);
        ns3::YansWifiPhyHelper phy;
        phy.SetChannel(channel);
        phy.SetPreambleDetectionModel("ns3::ThresholdPreambleDetectionModel", "MinimumRssi",
                                      ns3::DoubleValue(PREAMBLE_DBM));
        phy.Set("RxSensitivity", ns3::DoubleValue(FAINTEST_DBM));
        return wifi.Install(phy, mac, nodes);
    }

    void on_state(ns3::Time, ns3::Time lasts, WifiPhyState state) {
        if (state == WifiPhyState::TX) airtime += lasts;
    }

    bool receive(ns3::Ptr<ns3::NetDevice> device, ns3::Ptr<const ns3::Packet> packet, uint16_t type,
                 const ns3::Address &from, const ns3::Address &to, ns3::NetDevice::PacketType audience) {
        if (audience == ns3::NetDevice::PACKET_OTHERHOST) return false;
        frame.set_header(ns3::Mac48Address::ConvertFrom(to), ns3::Mac48Address::ConvertFrom(from), type);
        frame.payload_size = packet->CopyData(frame.payload(), Frame::MAX_PAYLOAD);
        return frame.write_to(taps[device->GetNode()->GetId()]);
    }

    uint16_t test_port;
    std::vector<ns3::Ptr<ns3::MobilityModel>> places;
    ns3::Ptr<Propagation> propagation;
    ns3::NetDeviceContainer devices;
    std::vector<int> taps;
    Frame frame;
};
