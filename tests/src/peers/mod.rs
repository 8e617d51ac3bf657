//! Software that we did not write, as peers.

mod frr;
mod gobgp;
mod ovs;
mod router;

pub use frr::Frr;
pub use gobgp::GoBgp;
pub use ovs::open_vswitch;
pub use router::{Advert, Router, community};
