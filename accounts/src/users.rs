//! What the app's backend may see and change of a user.

use std::sync::Arc;

use account_rules::account::Onboarding;
use account_rules::user::User;
use rules::Error;
use rules::history::{Audit, Caller};
use runtime::Runtime;
use store::history;
use uuid::Uuid;

use crate::accounts::Accounts;

pub struct Users(Accounts);

impl Users {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self(Accounts::new(runtime))
    }

    pub async fn get(&self, id: Uuid) -> Result<User, Error> {
        Ok(self.0.get(id).await?.ok_or(Error::NoSuchUser)?.user())
    }

    pub async fn set_onboarding(&self, id: Uuid, status: Onboarding, caller: &Caller) -> Result<User, Error> {
        let audit = Audit {
            user_id: Some(id),
            actor: Some("backend".to_owned()),
            ..Audit::new("onboarding_changed", caller, self.0.runtime.now())
        };
        let account = self.0.change(id, |account| {
            account.onboarding_status = status;
            Ok(vec![history::audit(&audit)])
        });
        Ok(account.await?.user())
    }
}
