//! The use cases for codes. Each holds the store privately, takes no HTTP type, and knows nothing of accounts.

mod adaptive;
mod challenges;
mod gate;
mod guard;
mod issue;
mod jobs;
mod notices;
mod queued;
mod receipts;
mod records;
mod refusal;
mod request;
mod requests;
mod reserve;
mod rulings;
pub mod sender;
mod settle;
mod support;
mod tallies;
mod verdict;
mod verify;
pub mod webhook;

pub use challenges::Challenges;
pub use gate::Cleared;
pub use jobs::{JobId, Jobs, Try, Waiting};
pub use notices::Notices;
pub use queued::{QueuedSends, Recipients};
pub use receipts::Receipts;
pub use request::Request;
pub use requests::{Requests, Sent};
pub use store::StoreError;
pub use store::support::{Paged, Timeline};
pub use support::{Story, Support};
pub use tallies::Tallies;
pub use verify::{ExtraWrites, Guess, Subject, Verifications, Verified};
