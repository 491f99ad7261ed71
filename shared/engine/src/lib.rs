//! The use cases for codes. Each holds the store privately, takes no HTTP type, and knows nothing of accounts.

mod challenges;
mod guard;
mod jobs;
mod queued;
mod receipts;
mod refusal;
mod request;
mod reserve;
mod settle;
mod support;
mod verify;
pub mod webhook;

pub use challenges::Challenges;
pub use jobs::{JobId, Jobs, Try};
pub use queued::Recipients;
pub use receipts::Receipts;
pub use request::{Request, Requests, Sent};
pub use store::StoreError;
pub use support::{Standing, Story, Support};
pub use verify::{ExtraWrites, Guess, Subject, Verifications, Verified};
