//! The use cases of the `auth` function. They have no counter, hash or expiry check for codes of their own.

mod first_factor;
mod password;
mod password_tries;
mod profile;
mod proof;
mod registration;
mod reset;
mod second_factor;
mod sessions;
mod tokens;

pub use first_factor::{FirstFactors, SignIn};
pub use password::Password;
pub use profile::{Profile, ProfileChanges};
pub use registration::{MailOutcome, SignUps};
pub use reset::PasswordResets;
pub use second_factor::{SecondFactor, SecondFactors};
pub use sessions::Sessions;
pub use tokens::Tokens;
