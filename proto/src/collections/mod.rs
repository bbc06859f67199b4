//! Bounded memories, deadlines, and the two ways to hold back: a retry that waits ever longer, and a
//! rate limit.

mod deadlines;
mod rate_limit;
mod recent;
mod retry;
mod seen;

pub(crate) use self::deadlines::Deadlines;
pub use self::rate_limit::{Quota, RateLimit, RateLimits};
pub(crate) use self::recent::{Recent, keep_latest};
pub use self::retry::{Backoff, Retry};
pub(crate) use self::seen::MESSAGE_LIFETIME;
pub use self::seen::Seen;
