//! What the worker asks before it sends a code.

use std::sync::Arc;

use async_trait::async_trait;
use engine::Recipients;
use rules::challenge::Purpose;
use rules::target::Target;
use runtime::Runtime;
use store::StoreError;

use crate::accounts::Accounts;

pub struct AccountHolders(Accounts);

impl AccountHolders {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self(Accounts::new(runtime))
    }
}

#[async_trait]
impl Recipients for AccountHolders {
    async fn is_known(&self, target: &Target) -> Result<bool, StoreError> {
        self.0.is_held(target).await
    }

    /// Registering a taken address sends a notice, and no code.
    async fn is_withheld(&self, purpose: &Purpose) -> Result<bool, StoreError> {
        Ok(purpose.context == "register" && self.0.is_held(&purpose.target).await?)
    }
}
