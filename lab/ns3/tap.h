// SPDX-License-Identifier: GPL-2.0-only
// A test host's interface, and the Ethernet frames that cross it.

#pragma once

#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/ethernet.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <netinet/in.h>
#include <ns3/mac48-address.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <array>
#include <string>
#include <system_error>

inline int checked(int result, const std::string &what) {
    if (result < 0) throw std::system_error(errno, std::generic_category(), what);
    return result;
}

// Makes a TAP device in the network namespace at `path`, where the process then stays.
inline int open_tap(const std::string &path, const std::string &name, ns3::Mac48Address address) {
    const int host = checked(open(path.c_str(), O_RDONLY), path);
    checked(setns(host, CLONE_NEWNET), "cannot enter " + path);
    close(host);
    const int tap = checked(open("/dev/net/tun", O_RDWR | O_NONBLOCK), "/dev/net/tun");
    ifreq request{};
    name.copy(request.ifr_name, IFNAMSIZ - 1);
    request.ifr_flags = IFF_TAP | IFF_NO_PI;
    checked(ioctl(tap, TUNSETIFF, &request), "cannot make " + name);
    // ns-3 chooses each radio's address, so the host takes that one.
    request.ifr_hwaddr.sa_family = ARPHRD_ETHER;
    address.CopyTo(reinterpret_cast<uint8_t *>(request.ifr_hwaddr.sa_data));
    checked(ioctl(tap, SIOCSIFHWADDR, &request), "cannot give an address to " + name);
    return tap;
}

struct Frame {
    // What 802.11 carries in one frame, behind its LLC header.
    static constexpr size_t MAX_PAYLOAD = 2296;

    std::array<uint8_t, ETHER_HDR_LEN + MAX_PAYLOAD> bytes{};
    size_t payload_size = 0;

    // Takes the next frame that the host has sent, if there is one.
    bool read_from(int tap) {
        const ssize_t size = read(tap, bytes.data(), bytes.size());
        payload_size = size > ETHER_HDR_LEN ? static_cast<size_t>(size) - ETHER_HDR_LEN : 0;
        return size > 0;
    }

    // A host whose interface is down takes no frames.
    bool write_to(int tap) const { return write(tap, bytes.data(), ETHER_HDR_LEN + payload_size) > 0; }

    void set_header(ns3::Mac48Address to, ns3::Mac48Address from, uint16_t ethertype) {
        to.CopyTo(&bytes[0]);
        from.CopyTo(&bytes[ETHER_ADDR_LEN]);
        bytes[TYPE_AT] = static_cast<uint8_t>(ethertype >> 8);
        bytes[TYPE_AT + 1] = static_cast<uint8_t>(ethertype);
    }

    uint8_t *payload() { return &bytes[ETHER_HDR_LEN]; }

    ns3::Mac48Address destination() const {
        ns3::Mac48Address address;
        address.CopyFrom(bytes.data());
        return address;
    }

    uint16_t type() const { return static_cast<uint16_t>(bytes[TYPE_AT] << 8 | bytes[TYPE_AT + 1]); }

    // The 802.1D priority that Linux would give it. A TAP device loses the socket's own, which
    // manetd sets to the highest.
    uint8_t priority() const {
        if (destination().IsGroup()) return 0;
        switch (type()) {
            case MANET: return 7;
            case ETHERTYPE_IP: return priority_of(octet(1) >> 2);
            case ETHERTYPE_IPV6: return priority_of((word(0) >> 6) & 0x3f);
            default: return 0;
        }
    }

    // Whether it is UDP or TCP from or to `port`, data in a tunnel, or a later fragment, which shows no port.
    bool is_test_traffic(uint16_t port) const {
        if (type() != ETHERTYPE_IP || (octet(9) != IPPROTO_UDP && octet(9) != IPPROTO_TCP)) return false;
        const size_t header = (octet(0) & 0xfU) * 4;
        const uint16_t to = word(header + 2);
        const bool is_encrypted = (to == WIREGUARD || to == KERNEL_WIREGUARD) && octet(header + 8) == TRANSPORT;
        return (word(6) & 0x1fff) != 0 || word(header) == port || to == port || to == TUNNEL || is_encrypted;
    }

  private:
    static constexpr size_t TYPE_AT = 2 * ETHER_ADDR_LEN;
    static constexpr uint16_t MANET = 0x88b5;
    // manetd's UDP ports, and the type of WireGuard's messages that carry data.
    static constexpr uint16_t TUNNEL = 7707, WIREGUARD = 7708, KERNEL_WIREGUARD = 7709, TRANSPORT = 4;

    // A DSCP's first three bits, but RFC 8325 puts calls in the voice queue.
    static uint8_t priority_of(int dscp) {
        constexpr int VOICE_ADMIT = 44, EXPEDITED = 46, VOICE = 6;
        return static_cast<uint8_t>(dscp == VOICE_ADMIT || dscp == EXPEDITED ? VOICE : dscp >> 3);
    }

    uint8_t octet(size_t at) const { return at < payload_size ? bytes[ETHER_HDR_LEN + at] : 0; }
    uint16_t word(size_t at) const { return static_cast<uint16_t>(octet(at) << 8 | octet(at + 1)); }
};
