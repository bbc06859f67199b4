//! What PRDS adds to requests and offers.

use crate::wire::codec::{Field, Malformed, Reader, Result, fields, wrappers};
use crate::{Copies, Index, Motion, StrategyName, Term, Velocity};

/// The rules by which relays compete for a request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PriorityRules {
    /// How a relay works out its priority.
    pub index: Index,
    /// The paper's n0.
    pub copies: Copies,
    /// The paper's k.
    pub answers: u8,
    /// The route is for calls or video, which even a relay that is low on energy serves.
    pub real_time: bool,
    /// No attempt follows, so such a relay serves any route, though after all others.
    pub last_attempt: bool,
}

impl Field for PriorityRules {
    fn put(&self, out: &mut Vec<u8>) {
        let (Index::Product(terms) | Index::Sum(terms)) = &self.index;
        self.copies.put(out);
        self.answers.put(out);
        [matches!(self.index, Index::Sum(_)), self.real_time, self.last_attempt].put(out);
        terms.put(out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let (copies, answers, [is_sum, real_time, last_attempt], terms) =
            (from.take()?, from.take()?, from.take()?, from.take()?);
        let index = if is_sum { Index::Sum(terms) } else { Index::Product(terms) };
        Ok(Self { index, copies, answers, real_time, last_attempt })
    }
}

/// What a request or an offer has gathered on its way.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PathMetrics {
    /// The strategy of the search.
    pub strategy: StrategyName,
    /// A relay was chosen by its sensors, so the route must not be shortened.
    pub deliberate: bool,
    /// The paper's RAT, in tenths of a second: the least lifetime known among its links.
    pub lifetime: Option<u16>,
    /// Where its last sender is.
    pub position: Option<Motion>,
}
fields!(PathMetrics: strategy [deliberate] lifetime, position);

impl Field for StrategyName {
    fn put(&self, out: &mut Vec<u8>) {
        Vec::from(self.0.as_str()).put(out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let name = String::from_utf8(from.take()?).unwrap_or_default();
        Self::new(&name).ok_or(Malformed::Range("the name of a strategy"))
    }
}

/// Its sender is low on energy, and would rather not relay.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reluctant;
fields!(Reluctant:);

wrappers!(Copies);
fields!(Term: number, weight);
fields!(Velocity: east, north, up);
fields!(Motion: latitude, longitude, altitude, velocity);
