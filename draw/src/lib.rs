//! What the pictures and pages of `manetctl` and `manetlab` share.

mod layout;
mod page;

pub use layout::places;
pub use page::{Scripts, page, table};
