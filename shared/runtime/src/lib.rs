//! What every process has, whatever it does: settings, secrets, keys, a clock and a log.

pub mod aws;
mod aws_http;
pub mod clock;
pub mod environment;
mod error_messages;
pub mod languages;
pub mod locales;
pub mod log;
mod metrics;
pub mod phrases;
pub mod random;
pub mod recent;
mod runtime;
pub mod settings;
mod start_error;
pub mod startup;
pub mod tls;

pub use aws_http::IDLE_BEFORE_A_SEND;
pub use runtime::Runtime;
pub use start_error::StartError;
