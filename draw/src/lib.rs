//! What the pictures and pages of `manetctl` and `manetlab` share.

mod labels;
mod layout;
mod page;

pub use labels::{Area, Spot, Wish, arrange};
pub use layout::{places, places_around};
pub use page::{Scripts, page, table};
