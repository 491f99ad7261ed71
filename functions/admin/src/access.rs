//! Every route that has data takes a [`Call`], which only an admin can make.

use std::sync::Arc;

use api::{Client, Refusal};
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use rules::Error;
use rules::history::Admin;
use rules::target::Target;
use runtime::{Runtime, log};

pub struct App {
    pub runtime: Arc<Runtime>,
    pub codes: engine::Support,
    pub accounts: accounts::Support,
}

pub struct Call {
    pub app: Arc<App>,
    pub admin: Admin,
}

impl FromRequestParts<Arc<App>> for Call {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Refusal> {
        let client = Client::from_request_parts(parts, app).await?;
        let name = match client.check_key(&app.runtime, "OTP_ADMIN_KEY") {
            Ok(()) => "admin key".to_owned(),
            Err(_) => app.accounts.admins_address(client.bearer.as_deref()).await?,
        };
        Ok(Self { app: app.clone(), admin: Admin { name, caller: client.caller } })
    }
}

impl App {
    pub fn target(&self, typed: &str) -> Result<Target, Error> {
        let target = Target::either(typed, self.runtime.settings.default_region.as_deref());
        target.inspect(log::note_target).map_err(|problem| Error::InvalidTarget { field: "target", problem })
    }
}
