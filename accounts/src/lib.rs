//! Users, sign-ins and linking, on top of the code engine. Only the use cases are public; their items are not.

// Without the feature, the items that only signing in writes have no user.
#![cfg_attr(not(feature = "sign-in"), allow(dead_code))]

mod accounts;
mod census;
mod chats;
mod codes;
mod deletion;
mod holds;
mod items;
mod members;
mod newcomers;
mod recipients;
mod redemptions;
mod repeats;
#[cfg(feature = "sign-in")]
pub mod sign_in;
mod support;
mod users;
mod voice;

pub use account_rules::{
    account, chat, client, endings, factors, link, metadata, profile, session, user, ways_in,
};
pub use census::Census;
pub use chats::{Admitted, Chats, Joined, TelegramUser};
pub use codes::{CodeRequests, CodeVerifications};
pub use members::Bearer;
pub use recipients::AccountHolders;
pub use redemptions::{Redeemed, Redemptions};
pub use support::{Standing, Support, UserRecord};
pub use users::{UserChanges, UserPage, Users};
pub use voice::VoiceCallers;
