//! Finding an account, and what support can do to one.

use accounts::UserRecord;
use accounts::user::User;
use api::{Body, ErrorReply, PathId, Refusal, request_body};
use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;

use crate::access::Call;
use crate::cursor::Cursor;
use crate::overview::Record;
use crate::targets::Sought;

#[derive(Serialize, ToSchema)]
pub struct Dossier {
    user: User,
    disabled: bool,
    /// The newest 100 records, or those before a `cursor`, newest first.
    audit: Vec<Record>,
    /// Present if there are older records.
    #[serde(skip_serializing_if = "Option::is_none")]
    cursor: Option<String>,
}

request_body! {
    pub struct Securing {
        /// An address or a phone that the account has, or once had and no other account has now.
        "keep" => keep: String,
    }
}

/// An account, by its phone, its address or its id
#[utoipa::path(post, path = "/admin/users/search", tag = "admin", operation_id = "findUser", security(("bearer" = [])), request_body = Sought, responses(
    (status = 200, description = "The account.", body = Dossier),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn search(Call { app, admin }: Call, Body(sought): Body<Sought>) -> Result<Json<Dossier>, Refusal> {
    let cursor = Cursor::place(&sought.cursor);
    Ok(dossier(match sought.target.trim().parse() {
        Ok(id) => app.accounts.find_by_id(&admin, id, cursor).await?,
        Err(_) => app.accounts.find_by_target(&admin, &app.target(&sought.target)?, cursor).await?,
    }))
}

/// Disable an account, and end its sign-ins
#[utoipa::path(post, path = "/admin/users/{id}/disable", tag = "admin", operation_id = "disableUser", security(("bearer" = [])), params(("id" = Uuid, Path)), responses(
    (status = 200, description = "The account.", body = Dossier),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn disable(Call { app, admin }: Call, PathId(id): PathId) -> Result<Json<Dossier>, Refusal> {
    Ok(dossier(app.accounts.disable(&admin, id).await?))
}

/// Let an account sign in again
#[utoipa::path(post, path = "/admin/users/{id}/enable", tag = "admin", operation_id = "enableUser", security(("bearer" = [])), params(("id" = Uuid, Path)), responses(
    (status = 200, description = "The account.", body = Dossier),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn enable(Call { app, admin }: Call, PathId(id): PathId) -> Result<Json<Dossier>, Refusal> {
    Ok(dossier(app.accounts.enable(&admin, id).await?))
}

/// Turn off an account's second factor
///
/// It removes an authenticator app, and a phone that was the second factor, which may be in other hands and would become a way in. It ends every sign-in, and tells the owner.
#[utoipa::path(post, path = "/admin/users/{id}/reset-two-factor", tag = "admin", operation_id = "resetTwoFactor", security(("bearer" = [])), params(("id" = Uuid, Path)), responses(
    (status = 200, description = "The account.", body = Dossier),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn reset_two_factor(
    Call { app, admin }: Call,
    PathId(id): PathId,
) -> Result<Json<Dossier>, Refusal> {
    Ok(dossier(app.accounts.reset_two_factor(&admin, id).await?))
}

/// Free a number that its carrier has given to someone else
///
/// It ends every sign-in, turns off a second factor that needs the phone, and tells the owner by mail.
#[utoipa::path(post, path = "/admin/users/{id}/remove-phone", tag = "admin", operation_id = "removeUsersPhone", security(("bearer" = [])), params(("id" = Uuid, Path)), responses(
    (status = 200, description = "The account.", body = Dossier),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn remove_phone(Call { app, admin }: Call, PathId(id): PathId) -> Result<Json<Dossier>, Refusal> {
    Ok(dossier(app.accounts.remove_phone(&admin, id).await?))
}

/// Remove an account's passkeys
///
/// It ends every sign-in, and tells the owner.
#[utoipa::path(post, path = "/admin/users/{id}/remove-passkeys", tag = "admin", operation_id = "removeUsersPasskeys", security(("bearer" = [])), params(("id" = Uuid, Path)), responses(
    (status = 200, description = "The account.", body = Dossier),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn remove_passkeys(
    Call { app, admin }: Call,
    PathId(id): PathId,
) -> Result<Json<Dossier>, Refusal> {
    Ok(dossier(app.accounts.remove_passkeys(&admin, id).await?))
}

/// Unlink an account's Google, Apple and Telegram identities
///
/// It ends every sign-in, and tells the owner.
#[utoipa::path(post, path = "/admin/users/{id}/remove-identities", tag = "admin", operation_id = "removeUsersIdentities", security(("bearer" = [])), params(("id" = Uuid, Path)), responses(
    (status = 200, description = "The account.", body = Dossier),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn remove_identities(
    Call { app, admin }: Call,
    PathId(id): PathId,
) -> Result<Json<Dossier>, Refusal> {
    Ok(dossier(app.accounts.remove_identities(&admin, id).await?))
}

/// Give a stolen account back to its owner
///
/// It leaves `keep` as the only way in. It removes the password and every second factor, ends every sign-in, and tells the owner.
#[utoipa::path(post, path = "/admin/users/{id}/secure", tag = "admin", operation_id = "secureUser", security(("bearer" = [])), params(("id" = Uuid, Path)), request_body = Securing, responses(
    (status = 200, description = "The account.", body = Dossier),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn secure(
    Call { app, admin }: Call,
    PathId(id): PathId,
    Body(body): Body<Securing>,
) -> Result<Json<Dossier>, Refusal> {
    Ok(dossier(app.accounts.secure(&admin, id, &app.target(&body.keep)?).await?))
}

fn dossier(UserRecord { account, audit }: UserRecord) -> Json<Dossier> {
    let (audit, cursor) = (audit.rows.into_iter().map(Record::of).collect(), Cursor::at(audit.cursor));
    Json(Dossier { user: account.user(), disabled: account.disabled, audit, cursor })
}
