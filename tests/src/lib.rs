//! What the tests stand on: a dev server of their own, a way to break AWS, and Lambda's Runtime API.

mod accounts;
mod app;
mod authenticator;
mod aws;
mod bot;
mod carriers;
mod connections;
mod damage;
mod http;
mod identity_provider;
mod lambda;
mod logs;
mod overlap;
mod tools;

pub use accounts::*;
pub use app::*;
pub use authenticator::*;
pub use aws::*;
pub use carriers::*;
pub use connections::*;
pub use damage::*;
pub use http::*;
pub use identity_provider::*;
pub use lambda::*;
pub use logs::*;
pub use tools::*;
