//! `/api/v1/users`, for the app's backend.

use std::sync::Arc;

use accounts::account::Onboarding;
use accounts::profile::Edits;
use accounts::user::User;
use api::{Body, Client, Email, ErrorReply, Fields, FromFields, Keyed, PathId, Refusal, request_body};
use axum::Json;
use axum::extract::{FromRequestParts, RawQuery, State};
use axum::http::StatusCode;
use axum::http::request::Parts;
use rules::Error;
use rules::error::Problem;
use rules::history::Caller;
use rules::target::Target;
use serde::Serialize;
use utoipa::ToSchema;

use crate::App;
use crate::fields::{Language, Nickname, NotAllowed, OnboardingStatus, Patch};

const USUAL_PAGE: usize = 100;
const LONGEST_PAGE: usize = 1000;

/// A call with `OTP_USERS_KEY`.
pub struct Backend(Caller);

/// A call to one of the two routes that `OTP_API_KEY` opens too.
pub enum EitherKey {
    Users(Caller),
    Api(Caller),
}

request_body! {
    /// Give `email`, `phone` or both. They count as verified.
    pub struct NewUser {
        #[schema(value_type = Option<String>)]
        "email" => email: Option<Email>,
        "phone" => phone: Option<String>,
        #[schema(ignore, value_type = Option<String>)]
        "password" => _password: Option<NotAllowed>,
        #[schema(value_type = Option<String>)]
        "nickname" => nickname: Option<Nickname> [max 64],
        /// The language of notices, such as `pt-BR`.
        #[schema(value_type = Option<String>)]
        "locale" => locale: Option<Language>,
        /// At most 2,048 bytes and 8 levels. The access token carries it.
        #[schema(value_type = Option<BTreeMap<String, Value>>)]
        "appMetadata" => app_metadata: Option<Patch>,
        /// At most 4,096 bytes and 8 levels. The person may change it too.
        #[schema(value_type = Option<BTreeMap<String, Value>>)]
        "userMetadata" => user_metadata: Option<Patch>,
    }
}

request_body! {
    /// `OTP_API_KEY` may set `onboardingStatus` alone.
    pub struct UserChanges {
        #[schema(value_type = Option<Onboarding>)]
        "onboardingStatus" => onboarding_status: Option<OnboardingStatus>,
        /// Disabling ends every sign-in.
        "disabled" => disabled: Option<bool>,
        #[schema(value_type = Option<String>)]
        "nickname" => nickname: Option<Nickname> [max 64],
        /// The language of notices, such as `pt-BR`.
        #[schema(value_type = Option<String>)]
        "locale" => locale: Option<Language>,
        /// A JSON merge patch. At most 2,048 bytes and 8 levels. The access token carries it.
        #[schema(value_type = Option<BTreeMap<String, Value>>)]
        "appMetadata" => app_metadata: Option<Patch>,
        /// A JSON merge patch. At most 4,096 bytes and 8 levels. The person may change it too.
        #[schema(value_type = Option<BTreeMap<String, Value>>)]
        "userMetadata" => user_metadata: Option<Patch>,
        #[schema(ignore, value_type = Option<String>)]
        "email" => _email: Option<NotAllowed>,
        #[schema(ignore, value_type = Option<String>)]
        "phone" => _phone: Option<NotAllowed>,
        #[schema(ignore, value_type = Option<String>)]
        "password" => _password: Option<NotAllowed>,
        #[schema(ignore, value_type = Option<String>)]
        "twoFactor" => _two_factor: Option<NotAllowed>,
        #[schema(ignore, value_type = Option<String>)]
        "telegramId" => _telegram_id: Option<NotAllowed>,
    }
}

/// One body as each key reads it.
pub struct OfferedChanges {
    by_users_key: Result<UserChanges, Error>,
    /// It ignores the other fields, so that a backend may send back the user that it read.
    by_api_key: Result<OnboardingStatus, Error>,
}

request_body! {
    pub struct UserSearch {
        /// An address or a phone, in any spelling.
        "target" => target: String,
    }
}

#[derive(Serialize, ToSchema)]
pub struct UserList {
    users: Vec<User>,
    /// Present while there are more.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    cursor: Option<String>,
}

/// Make a user
///
/// Needs `OTP_USERS_KEY`. It works while sign-up is closed, and sends the person nothing.
#[utoipa::path(post, path = "/api/v1/users", tag = "backend", operation_id = "createUser", security(("bearer" = [])), params(("Idempotency-Key" = Option<String>, Header, nullable = false, max_length = 255, description = "A repeat with the same key and body succeeds again, and nothing happens twice.")), request_body = NewUser, responses(
    (status = 201, description = "The user.", body = User),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn create(
    State(app): State<Arc<App>>,
    Backend(caller): Backend,
    Keyed(body, idempotency): Keyed<NewUser>,
) -> Result<(StatusCode, Json<User>), Refusal> {
    let phone = body.phone.map(|typed| Target::phone(&typed, app.runtime.settings.default_region.as_deref()));
    let phone = phone.transpose().map_err(|problem| Error::InvalidTarget { field: "phone", problem })?;
    let targets: Vec<Target> = body.email.map(|it| it.0).into_iter().chain(phone).collect();
    if targets.is_empty() {
        return Err(Error::bad("email", Problem::NoTarget).into());
    }
    let edits = edits(body.nickname, body.locale, body.app_metadata, body.user_metadata);
    Ok((StatusCode::CREATED, Json(app.users.create(&targets, &edits, idempotency.as_ref(), &caller).await?)))
}

/// All users, a page at a time
///
/// Needs `OTP_USERS_KEY`. They come in order of id. A page may be shorter than `limit`, so go on while there is a `cursor`.
#[utoipa::path(get, path = "/api/v1/users", tag = "backend", operation_id = "listUsers", security(("bearer" = [])), params(("limit" = Option<u32>, Query, nullable = false, minimum = 1, maximum = 1000), ("cursor" = Option<String>, Query, nullable = false)), responses(
    (status = 200, description = "A page.", body = UserList),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn list(
    State(app): State<Arc<App>>,
    Backend(caller): Backend,
    RawQuery(query): RawQuery,
) -> Result<Json<UserList>, Refusal> {
    let parameter = |name: &str| {
        let mut pairs = url::form_urlencoded::parse(query.as_deref().unwrap_or_default().as_bytes());
        pairs.find(|(key, value)| key == name && !value.is_empty()).map(|(_, value)| value.into_owned())
    };
    let limit = parameter("limit").map_or(Some(USUAL_PAGE), |text| text.parse().ok());
    let limit = limit.filter(|it| (1..=LONGEST_PAGE).contains(it));
    let limit = limit.ok_or(Error::bad("limit", Problem::NotFromOneTo { limit: LONGEST_PAGE }))?;
    let page = app.users.list(limit, parameter("cursor").as_deref(), &caller).await?;
    Ok(Json(UserList { users: page.users, cursor: page.cursor }))
}

/// The user who has an address or a phone
///
/// Needs `OTP_USERS_KEY`.
#[utoipa::path(post, path = "/api/v1/users/search", tag = "backend", operation_id = "searchUsers", security(("bearer" = [])), request_body = UserSearch, responses(
    (status = 200, description = "The user.", body = User),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn search(
    State(app): State<Arc<App>>,
    Backend(caller): Backend,
    Body(body): Body<UserSearch>,
) -> Result<Json<User>, Refusal> {
    let target = Target::either(&body.target, app.runtime.settings.default_region.as_deref());
    let target = target.map_err(|problem| Error::InvalidTarget { field: "target", problem })?;
    Ok(Json(app.users.search(&target, &caller).await?))
}

/// A user
///
/// Needs `OTP_USERS_KEY`. `OTP_API_KEY` opens it too, but sees no metadata.
#[utoipa::path(get, path = "/api/v1/users/{id}", tag = "backend", operation_id = "getUser", security(("bearer" = [])), params(("id" = Uuid, Path)), responses(
    (status = 200, description = "The user.", body = User),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn read(
    State(app): State<Arc<App>>,
    key: EitherKey,
    PathId(id): PathId,
) -> Result<Json<User>, Refusal> {
    Ok(Json(match key {
        EitherKey::Users(caller) => app.users.get(id, &caller).await?,
        EitherKey::Api(caller) => app.users.get(id, &caller).await?.without_metadata(),
    }))
}

/// Change a user's profile or metadata, or disable them
///
/// Needs `OTP_USERS_KEY`. A way in cannot be changed.
#[utoipa::path(patch, path = "/api/v1/users/{id}", tag = "backend", operation_id = "updateUser", security(("bearer" = [])), params(("id" = Uuid, Path)), request_body = UserChanges, responses(
    (status = 200, description = "The user.", body = User),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn update(
    State(app): State<Arc<App>>,
    key: EitherKey,
    PathId(id): PathId,
    Body(offered): Body<OfferedChanges>,
) -> Result<Json<User>, Refusal> {
    Ok(Json(match key {
        EitherKey::Users(caller) => {
            let body = offered.by_users_key?;
            let changes = accounts::UserChanges {
                edits: edits(body.nickname, body.locale, body.app_metadata, body.user_metadata),
                onboarding_status: body.onboarding_status.map(|it| it.0),
                disabled: body.disabled,
            };
            app.users.update(id, &changes, &caller).await?
        }
        EitherKey::Api(caller) => {
            let onboarding_status = Some(offered.by_api_key?.0);
            let changes = accounts::UserChanges { onboarding_status, ..Default::default() };
            app.users.update(id, &changes, &caller).await?.without_metadata()
        }
    }))
}

/// Delete a user
///
/// Needs `OTP_USERS_KEY`. It frees their targets, and erases their history.
#[utoipa::path(delete, path = "/api/v1/users/{id}", tag = "backend", operation_id = "deleteUser", security(("bearer" = [])), params(("id" = Uuid, Path)), responses(
    (status = 204, description = "The account is gone."),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn delete(
    State(app): State<Arc<App>>,
    Backend(caller): Backend,
    PathId(id): PathId,
) -> Result<StatusCode, Refusal> {
    app.users.delete(id, &caller).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// End all of a user's sign-ins
///
/// Needs `OTP_USERS_KEY`.
#[utoipa::path(post, path = "/api/v1/users/{id}/sign-out", tag = "backend", operation_id = "signOutUser", security(("bearer" = [])), params(("id" = Uuid, Path)), responses(
    (status = 204, description = "They have ended."),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn sign_out(
    State(app): State<Arc<App>>,
    Backend(caller): Backend,
    PathId(id): PathId,
) -> Result<StatusCode, Refusal> {
    app.users.sign_out(id, &caller).await?;
    Ok(StatusCode::NO_CONTENT)
}

fn edits(
    nickname: Option<Nickname>,
    locale: Option<Language>,
    app: Option<Patch>,
    user: Option<Patch>,
) -> Edits {
    Edits {
        nickname: nickname.map(|it| it.0),
        locale: locale.map(|it| it.0),
        app_metadata: app.map(|it| it.0),
        user_metadata: user.map(|it| it.0),
    }
}

impl FromFields for OfferedChanges {
    fn from_fields(fields: &Fields) -> Result<Self, Error> {
        let by_users_key = UserChanges::from_fields(fields).and_then(|it| {
            let names_any = it.onboarding_status.is_some()
                || it.disabled.is_some()
                || it.nickname.is_some()
                || it.locale.is_some()
                || it.app_metadata.is_some()
                || it.user_metadata.is_some();
            // Or a ban under a mistyped name would look done.
            if names_any { Ok(it) } else { Err(Error::bad("body", Problem::NothingToChange)) }
        });
        let by_api_key = match fields.get("onboardingStatus", usize::MAX) {
            Err(Error::BadRequest { problem: Problem::Missing, .. }) if by_users_key.is_ok() => {
                Err(Error::InvalidToken)
            }
            status => status,
        };
        Ok(Self { by_users_key, by_api_key })
    }
}

impl FromRequestParts<Arc<App>> for EitherKey {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Refusal> {
        let client = Client::from_request_parts(parts, app).await?;
        if client.check_key(&app.runtime, "OTP_USERS_KEY").is_ok() {
            return Ok(Self::Users(client.caller));
        }
        if !client.is_backend {
            client.check_key(&app.runtime, "OTP_API_KEY")?;
        }
        Ok(Self::Api(client.caller))
    }
}

impl FromRequestParts<Arc<App>> for Backend {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Refusal> {
        match EitherKey::from_request_parts(parts, app).await? {
            EitherKey::Users(caller) => Ok(Self(caller)),
            EitherKey::Api(_) => Err(Error::InvalidToken.into()),
        }
    }
}
