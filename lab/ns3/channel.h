// SPDX-License-Identifier: GPL-2.0-only
// How strongly each radio hears each other one.

#pragma once

#include <ns3/double.h>
#include <ns3/mobility-model.h>
#include <ns3/propagation-loss-model.h>
#include <ns3/random-variable-stream.h>
#include <ns3/simulator.h>

#include <cmath>
#include <unordered_map>
#include <vector>

// One direction between two radios.
struct Link {
    enum class Kind { Cut, Steady, Fading };

    Kind kind = Kind::Cut;
    // The signal of a steady link. That of a fading one follows from its length.
    double dbm = 0;
    // The share of frames that it loses, however strong they are.
    double loss = 0;
};

class Propagation : public ns3::PropagationLossModel {
  public:
    explicit Propagation(const std::vector<ns3::Ptr<ns3::MobilityModel>> &places)
        : count(places.size()), links(count * count), shadows(count * count) {
        for (size_t node = 0; node < count; node++) nodes[ns3::PeekPointer(places[node])] = node;
        path->SetPathLossExponent(EXPONENT);
        path->SetReference(1, DB_AT_ONE_METRE);
        for (const char *band : {"m0", "m1", "m2"}) fading->SetAttribute(band, ns3::DoubleValue(NAKAGAMI_M));
        path->SetNext(fading);
    }

    void set(size_t from, size_t to, const Link &link) { links.at(from * count + to) = link; }

  private:
    static constexpr double EXPONENT = 3, DB_AT_ONE_METRE = 40, NAKAGAMI_M = 3;
    // Shadowing's standard deviation, and the time in which its correlation falls to 1/e.
    static constexpr double SHADOWING_DB = 3, SHADOWING_SECONDS = 2;
    static constexpr double SILENCE_DBM = -1000;

    struct Shadow {
        double db = 0;
        double drawn_at = -HUGE_VAL;
    };

    double DoCalcRxPower(double sent_dbm, ns3::Ptr<ns3::MobilityModel> sender,
                         ns3::Ptr<ns3::MobilityModel> receiver) const override {
        const size_t from = nodes.at(ns3::PeekPointer(sender)), to = nodes.at(ns3::PeekPointer(receiver));
        const Link &link = links[from * count + to];
        if (link.kind == Link::Kind::Cut || (link.loss > 0 && chance->GetValue() < link.loss)) return SILENCE_DBM;
        if (link.kind == Link::Kind::Steady) return link.dbm;
        return path->CalcRxPower(sent_dbm + shadowing(from, to), sender, receiver);
    }

    // A Gauss-Markov process for each pair, which both directions share. ns-3 has none that varies in time.
    double shadowing(size_t a, size_t b) const {
        Shadow &shadow = shadows[std::min(a, b) * count + std::max(a, b)];
        const double now = ns3::Simulator::Now().GetSeconds();
        const double correlation = std::exp(-(now - shadow.drawn_at) / SHADOWING_SECONDS);
        const double innovation = SHADOWING_DB * std::sqrt(1 - correlation * correlation) * gauss->GetValue();
        shadow = {correlation * shadow.db + innovation, now};
        return shadow.db;
    }

    int64_t DoAssignStreams(int64_t) override { return 0; }

    size_t count;
    std::vector<Link> links;
    mutable std::vector<Shadow> shadows;
    std::unordered_map<const ns3::MobilityModel *, size_t> nodes;
    ns3::Ptr<ns3::LogDistancePropagationLossModel> path = ns3::CreateObject<ns3::LogDistancePropagationLossModel>();
    ns3::Ptr<ns3::NakagamiPropagationLossModel> fading = ns3::CreateObject<ns3::NakagamiPropagationLossModel>();
    ns3::Ptr<ns3::NormalRandomVariable> gauss = ns3::CreateObject<ns3::NormalRandomVariable>();
    ns3::Ptr<ns3::UniformRandomVariable> chance = ns3::CreateObject<ns3::UniformRandomVariable>();
};
