// SPDX-License-Identifier: GPL-2.0-only
// Gives each test host an interface, and carries their frames over ns-3's 802.11 in real time.
//
// It takes orders on standard input, one a line, and ends when that does. Hosts count from 0.
//
//   place HOST X Y             moves a host, in metres
//   fading FROM TO LOSS        lets TO hear FROM, as well as their distance allows
//   steady FROM TO LOSS DBM    lets TO hear FROM with this signal
//   cut FROM TO                lets nothing pass, as at the start
//   control                    prints the frames and bytes sent so far, besides test traffic
//   airtime                    prints the microseconds that all radios have spent sending
//   late SECONDS               prints for how many of the last SECONDS ns-3 was behind the clock

#include <ns3/rng-seed-manager.h>
#include <sys/resource.h>

#include <iostream>
#include <sstream>

#include "clock.h"
#include "radios.h"

namespace {

const char *const USAGE = "usage: manetlab-ns3 SEED INTERFACE TEST_PORT BROADCAST_RATE NAMESPACE...\n"
                          "  manetlab starts this program itself: use `manetlab run --on ns3`.";

// Every host waits for this process, so it goes before them where that is allowed.
constexpr int NICENESS = -10;

template <typename Value> Value next(std::istream &words) {
    Value value{};
    if (!(words >> value)) throw std::invalid_argument("an order is incomplete");
    return value;
}

void obey(const std::string &line, Radios &radios, const Clock &clock) {
    using Seconds = std::chrono::duration<double>;
    std::istringstream words(line);
    const auto verb = next<std::string>(words);
    if (verb == "control") {
        std::cout << radios.control_frames << ' ' << radios.control_bytes << std::endl;
    } else if (verb == "airtime") {
        std::cout << radios.airtime.GetMicroSeconds() << std::endl;
    } else if (verb == "late") {
        const auto span = std::chrono::duration_cast<Span>(Seconds(next<double>(words)));
        std::cout << Seconds(clock.late_within(span)).count() << std::endl;
    } else if (verb == "place") {
        const auto node = next<size_t>(words);
        const auto x = next<double>(words), y = next<double>(words);
        radios.move(node, x, y);
    } else if (verb == "fading" || verb == "steady" || verb == "cut") {
        const auto from = next<size_t>(words), to = next<size_t>(words);
        Link link;
        if (verb != "cut") link = {Link::Kind::Fading, 0, next<double>(words)};
        if (verb == "steady") link = {Link::Kind::Steady, next<double>(words), link.loss};
        radios.set_link(from, to, link);
    } else {
        throw std::invalid_argument("there is no order " + verb);
    }
}

// Obeys the whole lines that have come, and keeps the rest in `unread`. False at the end of the input.
bool take_orders(std::string &unread, Radios &radios, const Clock &clock) {
    std::array<char, 1 << 16> chunk;
    const ssize_t size = read(STDIN_FILENO, chunk.data(), chunk.size());
    if (size <= 0) return false;
    unread.append(chunk.data(), static_cast<size_t>(size));
    std::istringstream lines(unread.substr(0, unread.rfind('\n') + 1));
    unread.erase(0, lines.str().size());
    for (std::string line; std::getline(lines, line);) obey(line, radios, clock);
    return true;
}

[[noreturn]] void serve(const Setup &setup) {
    Clock clock;
    Radios radios(setup);
    std::vector<pollfd> inputs;
    for (size_t node = 0; node < setup.hosts.size(); node++) inputs.push_back({radios.tap(node), POLLIN, 0});
    inputs.push_back({STDIN_FILENO, POLLIN, 0});
    for (std::string unread;;) {
        clock.advance(inputs);
        // The kernel frees everything faster than ns-3 would.
        if (inputs.back().revents != 0 && !take_orders(unread, radios, clock)) std::_Exit(EXIT_SUCCESS);
        for (uint32_t node = 0; node < setup.hosts.size(); node++) {
            if ((inputs[node].revents & POLLIN) != 0) radios.transmit(node);
            // The host has deleted its interface, which would now wake every wait.
            if ((inputs[node].revents & POLLERR) != 0) inputs[node].fd = -1;
        }
    }
}

}  // namespace

int main(int count, char **values) {
    const std::vector<std::string> arguments(values + 1, values + count);
    try {
        if (arguments.size() < 5) throw std::invalid_argument(USAGE);
        setpriority(PRIO_PROCESS, 0, NICENESS);
        ns3::RngSeedManager::SetRun(std::stoull(arguments[0]));
        const auto port = static_cast<uint16_t>(std::stoul(arguments[2]));
        serve({arguments[1], port, arguments[3], {arguments.begin() + 4, arguments.end()}});
    } catch (const std::exception &error) {
        std::cerr << "manetlab-ns3: " << error.what() << std::endl;
        std::_Exit(EXIT_FAILURE);
    }
}
