//! `/oauth/userinfo`. It reads the store, so it sees a sign-out or a ban at once.

use std::sync::Arc;

use accounts::client::Scope;
use api::Client;
use axum::Json;
use axum::extract::State;
use axum::http::Method;
use serde_json::Value;

use crate::App;
use crate::claims::{self, Access};
use crate::fault::{Code, Fault};
use crate::parameters::Parameters;

/// The person whom a client's access token is for
#[utoipa::path(get, path = "/oauth/userinfo", tag = "openid", operation_id = "getUserInfo", security(("bearer" = [])), responses(
    (status = 200, description = "`sub`, and the claims that the token's scopes cover.", body = Object),
    (status = 401, description = "The token is not a client's, or its sign-in has ended.", body = Fault),
    (status = "default", description = "With no client in the settings, 404. If the store fails, 503."),
))]
pub async fn userinfo(
    State(app): State<Arc<App>>,
    method: Method,
    client: Client,
    form: Parameters,
) -> Result<Json<Value>, Fault> {
    const REFUSAL: &str = "the access token is missing, expired or not a client's, or its sign-in has ended";
    // Never from the query, which is logged on the way.
    let posted = form.get("access_token")?.filter(|_| method == Method::POST);
    let access = client.bearer.as_deref().or(posted).and_then(|token| Access::read(&app.runtime, token));
    let access = access.ok_or_else(|| Code::InvalidToken.because(REFUSAL))?;
    let account = app.sign_ins.account(access.sid).await.map_err(Code::InvalidToken.unless_ours(REFUSAL))?;
    Ok(Json(claims::of_person(&account, &Scope::known_in(&access.scope))))
}
