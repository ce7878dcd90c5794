// BRIDGE: cli::demo::router -> tools::demo_router
pub(super) use crate::tools::demo_router::{BEACON, Router};
