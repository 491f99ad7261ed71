//! `/auth/me`: the owner's view of an account, and the changes that the owner may make.

use std::sync::Arc;

use accounts::profile::Edits;
use accounts::sign_in::ProfileChanges;
use accounts::user::User;
use api::{Body, Client, ErrorReply, Refusal, request_body};
use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;

use crate::App;
use crate::fields::{ChangedPassword, Language, Nickname, NotAllowed, Patch};

request_body! {
    pub struct Changes {
        #[schema(ignore, value_type = Option<String>)]
        "onboardingStatus" => _onboarding_status: Option<NotAllowed>,
        #[schema(value_type = Option<String>)]
        "nickname" => nickname: Option<Nickname> [max 64],
        /// The language of notices, such as `pt-BR`.
        #[schema(value_type = Option<String>)]
        "locale" => locale: Option<Language>,
        /// A JSON merge patch.
        #[schema(value_type = Option<BTreeMap<String, Value>>)]
        "userMetadata" => user_metadata: Option<Patch>,
        #[schema(ignore, value_type = Option<String>)]
        "appMetadata" => _app_metadata: Option<NotAllowed>,
        /// Needs a fresh sign-in.
        "twoFactor" => two_factor: Option<bool>,
        /// Needs a fresh sign-in, and ends the account's other sign-ins.
        #[schema(value_type = Option<String>, min_length = 8, max_length = 128)]
        "password" => password: Option<ChangedPassword>,
    }
}

/// The signed-in user
#[utoipa::path(get, path = "/auth/me", tag = "accounts", operation_id = "getMe", security(("bearer" = [])), responses(
    (status = 200, description = "The user.", body = User),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn read(State(app): State<Arc<App>>, client: Client) -> Result<Json<User>, Refusal> {
    Ok(Json(app.profile.read(client.bearer.as_deref()).await?))
}

/// Change the profile, the second factor or the password
#[utoipa::path(patch, path = "/auth/me", tag = "accounts", operation_id = "updateMe", security(("bearer" = [])), request_body = Changes, responses(
    (status = 200, description = "The user.", body = User),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn update(
    State(app): State<Arc<App>>,
    client: Client,
    Body(body): Body<Changes>,
) -> Result<Json<User>, Refusal> {
    let edits = Edits {
        nickname: body.nickname.map(|it| it.0),
        locale: body.locale.map(|it| it.0),
        user_metadata: body.user_metadata.map(|it| it.0),
        app_metadata: None,
    };
    let changes =
        ProfileChanges { edits, two_factor: body.two_factor, password: body.password.map(|it| it.0) };
    Ok(Json(app.profile.update(client.bearer.as_deref(), &changes, client.actor()).await?))
}

/// Remove the phone
#[utoipa::path(delete, path = "/auth/me/phone", tag = "accounts", operation_id = "removePhone", security(("bearer" = [])), responses(
    (status = 204, description = "The account has no phone."),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn remove_phone(State(app): State<Arc<App>>, client: Client) -> Result<StatusCode, Refusal> {
    app.profile.remove_phone(client.bearer.as_deref(), client.actor()).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Unlink Telegram
#[utoipa::path(delete, path = "/auth/me/telegram", tag = "accounts", operation_id = "removeTelegram", security(("bearer" = [])), responses(
    (status = 204, description = "The account has no Telegram id."),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn remove_telegram(State(app): State<Arc<App>>, client: Client) -> Result<StatusCode, Refusal> {
    app.profile.remove_telegram(client.bearer.as_deref(), &client.caller).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Delete the account
///
/// It frees the account's targets, and erases its history and theirs.
#[utoipa::path(delete, path = "/auth/me", tag = "accounts", operation_id = "deleteMe", security(("bearer" = [])), responses(
    (status = 204, description = "The account is gone."),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn delete_account(State(app): State<Arc<App>>, client: Client) -> Result<StatusCode, Refusal> {
    app.profile.delete(client.bearer.as_deref(), client.actor()).await?;
    Ok(StatusCode::NO_CONTENT)
}
