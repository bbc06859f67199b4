// SPDX-License-Identifier: GPL-2.0-only
// Keeps ns-3 in step with the real clock, and records when it could not. ns-3's own real-time
// simulator spins while it waits, which would take a processor from the daemons.

#pragma once

#include <ns3/map-scheduler.h>
#include <ns3/object-factory.h>
#include <ns3/simulator.h>
#include <poll.h>

#include <algorithm>
#include <chrono>
#include <numeric>
#include <vector>

using Span = std::chrono::nanoseconds;

// ns-3's queue of events, which also tells when the next one is due.
class Agenda : public ns3::MapScheduler {
  public:
    static ns3::TypeId GetTypeId() {
        static const ns3::TypeId id = ns3::TypeId("Agenda").SetParent<ns3::MapScheduler>().AddConstructor<Agenda>();
        return id;
    }

    Agenda() { current = this; }

    static Span next_due() { return current->IsEmpty() ? Span::max() : Span(current->PeekNext().key.m_ts); }

  private:
    static inline const Agenda *current = nullptr;
};

class Clock {
  public:
    Clock() {
        ns3::ObjectFactory agenda;
        agenda.SetTypeId(Agenda::GetTypeId());
        ns3::Simulator::SetScheduler(agenda);
    }

    // Waits until an event is due or one of `inputs` can be read, and then runs ns-3 up to the present.
    void advance(std::vector<pollfd> &inputs) {
        const Span before = now();
        const Span pause = std::clamp(Agenda::next_due() - before, SHORTEST_PAUSE, LONGEST_PAUSE);
        const timespec timeout{0, pause.count()};
        ppoll(inputs.data(), inputs.size(), &timeout, nullptr);
        const Span woken = now();
        ns3::Simulator::Stop(ns3::NanoSeconds(static_cast<uint64_t>(woken.count())) - ns3::Simulator::Now());
        ns3::Simulator::Run();
        const Stall turn{std::min(woken, before + pause), now()};
        if (turn.end - turn.begin > TOLERANCE) stalls.push_back(turn);
    }

    // For how much of the last `span` ns-3 was behind.
    Span late_within(Span span) const {
        const Span since = now() - span;
        return std::accumulate(stalls.begin(), stalls.end(), Span::zero(), [since](Span sum, const Stall &stall) {
            return sum + std::max(stall.end, since) - std::max(stall.begin, since);
        });
    }

  private:
    // Events lie microseconds apart, and waking for each would cost more than running it.
    static constexpr Span SHORTEST_PAUSE = std::chrono::microseconds(150);
    // Waking now and then shows whether the process is being kept from running.
    static constexpr Span LONGEST_PAUSE = std::chrono::milliseconds(10);
    // A frame waits as long as this behind ten others at the lowest rate.
    static constexpr Span TOLERANCE = std::chrono::milliseconds(20);

    struct Stall {
        Span begin;
        Span end;
    };

    Span now() const { return std::chrono::steady_clock::now() - zero; }

    std::chrono::steady_clock::time_point zero = std::chrono::steady_clock::now();
    std::vector<Stall> stalls;
};
