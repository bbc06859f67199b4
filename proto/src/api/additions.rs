//! What manetd adds to the papers, and what it means for each layer when the lab switches that off.

use std::time::Duration;

use serde::Deserialize;

/// Something manetd adds to the papers, which the lab can switch off to compare with them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, strum::EnumIter)]
#[serde(rename_all = "kebab-case")]
pub enum Addition {
    /// An offer goes straight to a neighbour further along its path.
    SkipAhead,
    /// A refresh takes a shorter way through a neighbour that is not on the route.
    CutCorners,
    /// A lasting flow, whose route may wind, gets a search for a shorter one.
    Trials,
    /// A source refreshes the routes that it uses, every few seconds.
    Refreshes,
    /// A broken link is bypassed through a neighbour's neighbour, with no search.
    Detours,
    /// Packets that went over a broken link are sent again.
    Resend,
    /// A COB destination answers a request from a node other than its leader, and an ARC leader asks a
    /// member to bring a request to a destination beside it.
    Overhear,
    /// One plain flood follows when the protocol's own attempts are used up.
    Fallback,
    /// The later walks of an OWL search backtrack, until they have been everywhere.
    Backtracking,
    /// A leader names a few gateways to relay a request, and the others stay silent.
    NamedGateways,
    /// An ARCH leader steps down a level when a higher one is close by.
    Thinning,
    /// A PRDS relay beside the destination is silenced only by another that is beside it too.
    LastHop,
    /// Hellos follow a change at once. Without it they have OWL's own timing, of 10 to 60 s.
    QuickHellos,
    /// A link costs its airtime. Without it every good link costs the same, so routes count hops.
    Airtime,
    /// A route that is used at intervals stays for its next packet.
    KeepRoutes,
    /// Searches for a node that stays away become rare.
    BackOff,
    /// The node before a break searches for the destination. Without it, the source is told and searches anew.
    LocalRepair,
}

/// The additions that are on, by the layer that each concerns.
#[derive(Clone, Copy)]
pub(crate) struct Features {
    pub(crate) link: LinkFeatures,
    pub(crate) cluster: ClusterFeatures,
    pub(crate) route: RouteFeatures,
    pub(crate) search: SearchFeatures,
}

#[derive(Clone, Copy)]
pub(crate) struct LinkFeatures {
    pub(crate) airtime: bool,
    /// The timing of hellos, if they do not follow changes at once.
    pub(crate) slow_hellos: Option<SlowHellos>,
}

/// An interval between hellos that grows while the neighbours stay the same, and shrinks with each one
/// that comes or goes.
#[derive(Clone, Copy)]
pub(crate) struct SlowHellos {
    pub(crate) first: Duration,
    pub(crate) least: Duration,
    pub(crate) most: Duration,
    pub(crate) growth: Duration,
    pub(crate) shrinkage: Duration,
}

/// OWL's own timing (§5.1), with the first interval of its experiments.
const OWL_HELLOS: SlowHellos = SlowHellos {
    first: Duration::from_secs(15),
    least: Duration::from_secs(10),
    most: Duration::from_secs(60),
    growth: Duration::from_secs(5),
    shrinkage: Duration::from_secs(1),
};

#[derive(Clone, Copy)]
pub(crate) struct ClusterFeatures {
    pub(crate) overhear: bool,
    pub(crate) named_gateways: bool,
    pub(crate) thinning: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct RouteFeatures {
    pub(crate) skip_ahead: bool,
    pub(crate) cut_corners: bool,
    pub(crate) trials: bool,
    pub(crate) refreshes: bool,
    pub(crate) resend: bool,
    pub(crate) keep_routes: bool,
    pub(crate) budget_floods: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct SearchFeatures {
    pub(crate) detours: bool,
    pub(crate) fallback: bool,
    pub(crate) back_off: bool,
    pub(crate) local_repair: bool,
    pub(crate) backtracking: bool,
    pub(crate) last_hop: bool,
}

impl Features {
    /// With a `hello_interval`, hellos keep to that.
    pub(super) fn without(off: &[Addition], hello_interval: Option<Duration>) -> Self {
        let on = |addition| !off.contains(&addition);
        let fixed = |every| SlowHellos { first: every, least: every, most: every, ..OWL_HELLOS };
        Self {
            link: LinkFeatures {
                airtime: on(Addition::Airtime),
                slow_hellos: hello_interval
                    .map(fixed)
                    .or((!on(Addition::QuickHellos)).then_some(OWL_HELLOS)),
            },
            cluster: ClusterFeatures {
                overhear: on(Addition::Overhear),
                named_gateways: on(Addition::NamedGateways),
                thinning: on(Addition::Thinning),
            },
            route: RouteFeatures {
                skip_ahead: on(Addition::SkipAhead),
                cut_corners: on(Addition::CutCorners),
                trials: on(Addition::Trials),
                refreshes: on(Addition::Refreshes),
                resend: on(Addition::Resend),
                keep_routes: on(Addition::KeepRoutes),
                budget_floods: on(Addition::Airtime),
            },
            search: SearchFeatures {
                detours: on(Addition::Detours),
                fallback: on(Addition::Fallback),
                back_off: on(Addition::BackOff),
                local_repair: on(Addition::LocalRepair),
                backtracking: on(Addition::Backtracking),
                last_hop: on(Addition::LastHop),
            },
        }
    }
}
