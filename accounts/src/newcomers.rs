//! The app's say in whether a person who has proved a target or an identity gets an account.

use std::sync::Arc;

use account_rules::account::Account;
use account_rules::metadata::Whose;
use engine::sender::Sender;
use rules::Error;
use runtime::log;
use serde_json::{Value, json};

pub struct Newcomers(Arc<dyn Sender>);

/// Shows that the app was asked, since a person's account cannot be stored without one.
pub struct Approval(());

impl Newcomers {
    pub fn new(sender: Arc<dyn Sender>) -> Self {
        Self(sender)
    }

    pub async fn approve(&self, account: &mut Account) -> Result<Approval, Error> {
        let Some(hook) = self.0.sign_up_hook() else { return Ok(Approval(())) };
        let given = match &hook.ask(json!(account.user())).await?["appMetadata"] {
            Value::Null => Ok(()),
            Value::Object(fields) => {
                account.profile.app_metadata.patch(fields, Whose::App).map_err(|it| it.reason())
            }
            _ => Err("not_an_object"),
        };
        // The app may count on it, so the account is not made without it.
        given.map(|()| Approval(())).map_err(|reason| {
            log::note_fault(format!("accounts.signup_hook_url: appMetadata: {reason}"));
            Error::Unavailable
        })
    }
}

impl Approval {
    /// For an account that the app itself asks for.
    pub fn of_the_apps_own_request() -> Self {
        Self(())
    }
}
