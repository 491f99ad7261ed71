//! What the worker asks of accounts: whom a code may go to, and who should hear of a lock.

use std::sync::Arc;

use async_trait::async_trait;
use engine::Recipients;
use rules::Error;
use rules::challenge::Purpose;
use rules::target::Target;
use runtime::Runtime;
use store::{Decision, StoreError};

use crate::accounts::Accounts;

pub struct AccountHolders(Accounts);

impl AccountHolders {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self(Accounts::new(runtime))
    }

    /// Tells the owner of the account that has `target`. Of a lock that any stranger can cause, at most once a day.
    pub async fn tell_of_lock(&self, target: &Target, at_second_step: bool) -> Result<(), Error> {
        let told = self.0.store.change(|_| async {
            let Some(before) = self.0.holding(target).await? else { return Ok(Decision::done(())) };
            if at_second_step {
                return Ok(Decision::new(
                    self.0.notices(&before, before.contact(), "second_step_locked", ""),
                    (),
                ));
            }
            let mut account = before.clone();
            if !account.note_lock(self.0.runtime.now()) {
                return Ok(Decision::done(()));
            }
            let notices = self.0.notices(&account, account.contact(), "locked", "");
            Ok(Decision::new([self.0.save(&before, &mut account), notices].concat(), ()))
        });
        told.await
    }
}

#[async_trait]
impl Recipients for AccountHolders {
    async fn is_known(&self, purpose: &Purpose) -> Result<bool, StoreError> {
        let is_staff = purpose.context == "login" && self.0.runtime.settings.is_staff(&purpose.target);
        Ok(is_staff || self.0.is_held(&purpose.target).await?)
    }

    /// Registering a taken address sends a notice, and no code.
    async fn is_withheld(&self, purpose: &Purpose) -> Result<bool, StoreError> {
        Ok(purpose.context == "register" && self.0.is_held(&purpose.target).await?)
    }
}
