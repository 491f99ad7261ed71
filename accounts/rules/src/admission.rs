//! Who is let in. Every way of signing in ends in a [`SignIn`], and [`admit`] alone judges it.

use rules::Error;
use rules::error::Forbidden;
use rules::target::Target;
use rules::time::{HOUR, Timestamp};
use uuid::Uuid;

use crate::account::Account;
use crate::client::Demands;
use crate::method::Method;
use crate::ways_in::Kind;

const ADMIN_SIGN_IN_LASTS: u32 = 12 * HOUR;

/// Someone has shown that an account is theirs.
pub struct SignIn<'a> {
    /// One that is not stored yet would be made by this sign-in.
    pub account: &'a Account,
    pub method: &'a Method,
    pub at: Timestamp,
}

/// What they want to be let in to.
pub enum Door<'a> {
    App {
        sign_up_is_open: bool,
        /// Staff need an account to reach the console, so a code to their inbox makes one even while sign-up is closed.
        is_staff: bool,
    },
    /// They are signed in to this account, and confirm that it is still them.
    Confirmation {
        user_id: Uuid,
    },
    /// They are signed in, and a client of OpenID Connect wants to know.
    Client(&'a Demands),
    Console {
        is_staff: &'a dyn Fn(&Target) -> bool,
        now: Timestamp,
    },
}

#[derive(PartialEq, Eq)]
pub enum Verdict {
    Admitted,
    NeedsSecondFactor,
}

pub fn admit(sign_in: &SignIn, door: &Door) -> Result<Verdict, Error> {
    let SignIn { account, method, .. } = sign_in;
    match *door {
        Door::App { is_staff: true, .. } if method.kind() == Kind::Email => {}
        Door::App { sign_up_is_open: false, .. } if !account.is_stored() => {
            return Err(Error::Forbidden(Forbidden::SignupClosed));
        }
        Door::Confirmation { user_id } if user_id != account.id => {
            return Err(Error::Forbidden(Forbidden::AnotherAccount));
        }
        Door::Client(demands) if demands.user_id.is_some_and(|id| id != account.id) => {
            return Err(Error::Forbidden(Forbidden::AnotherAccount));
        }
        Door::Client(demands) if sign_in.at < demands.signed_in_since => return Err(Error::NotFresh),
        Door::App { .. } | Door::Confirmation { .. } | Door::Client(_) => {}
        Door::Console { is_staff, now } => return admit_to_console(sign_in, is_staff, now),
    }
    check_first_factor(account, method.kind())?;
    // A passkey verifies its user, so it is two factors in one.
    let is_whole = method.kind() == Kind::Passkey || method.has_second_step();
    Ok(if account.needs_second_factor() && !is_whole {
        Verdict::NeedsSecondFactor
    } else {
        Verdict::Admitted
    })
}

/// Whether a way in of this kind may start a sign-in or a reset. A phone that is the second factor may not.
pub fn check_first_factor(account: &Account, kind: Kind) -> Result<(), Error> {
    account.check_enabled()?;
    match account.two_factor && kind == Kind::Phone {
        true => Err(Error::Forbidden(Forbidden::PhoneIsSecondFactor)),
        false => Ok(()),
    }
}

/// Only a recent code to the very inbox shows that they still work there. A password would outlast the job.
fn admit_to_console(
    SignIn { account, method, at }: &SignIn,
    is_staff: &dyn Fn(&Target) -> bool,
    now: Timestamp,
) -> Result<Verdict, Error> {
    account.check_enabled()?;
    let had_staff_inbox = account.email.as_ref().is_some_and(|it| is_staff(&it.target) && it.at <= *at);
    if !(had_staff_inbox && method.kind() == Kind::Email) {
        return Err(Error::Forbidden(Forbidden::NotAllowed));
    }
    if at.plus(ADMIN_SIGN_IN_LASTS) > now { Ok(Verdict::Admitted) } else { Err(Error::NotFresh) }
}
