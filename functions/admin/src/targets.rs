//! A target as a whole: what holds it back, lifting that, and erasing it.

use api::{Body, ErrorReply, Refusal, request_body};
use axum::Json;
use rules::Error;
use rules::hold::{Hold, HoldReason, HoldScope};
use rules::target::Target;
use rules::time::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::access::{App, Call};
use crate::cursor::Cursor;
use crate::ses_list;
use crate::step::Step;

request_body! {
    pub struct Named {
        /// A phone number or an address, as anyone would type it.
        "target" => target: String,
    }
}

request_body! {
    pub struct Sought {
        /// A phone number or an address, as anyone would type it.
        "target" => target: String,
        #[schema(value_type = Option<String>)]
        "cursor" => cursor: Option<Cursor>,
    }
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Standing {
    target: String,
    /// When the last of the locks in `holds` ends.
    locked_until: Option<String>,
    suppressed: bool,
    has_account: bool,
    user_id: Option<Uuid>,
    /// What keeps codes from the target now, or keeps its account's owner out.
    holds: Vec<HoldView>,
    /// In the reply to an unlock, the holds that it lifted.
    #[serde(skip_serializing_if = "Option::is_none")]
    lifted: Option<Vec<HoldView>>,
    /// Those that belong to no challenge, newest first.
    refusals: Vec<Step>,
    /// Present if there may be older refusals, which `/admin/targets/search` gives.
    #[serde(skip_serializing_if = "Option::is_none")]
    cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Hold)]
struct HoldView {
    reason: HoldReason,
    scope: HoldScope,
    /// `null` if it does not end by itself.
    until: Option<String>,
}

impl HoldView {
    fn of(&Hold { reason, scope, until }: &Hold) -> Self {
        Self { reason, scope, until: until.map(Timestamp::rfc3339) }
    }
}

pub async fn standing(app: &App, target: &Target, cursor: Option<&str>) -> Result<Standing, Error> {
    let accounts::Standing { holds, user_id } = app.accounts.standing(target).await?;
    let refusals = app.codes.refusals(target, cursor).await?;
    let is_lock = |it: &&Hold| {
        matches!(it.reason, HoldReason::Locked | HoldReason::AppLocked | HoldReason::PasswordTries)
    };
    Ok(Standing {
        target: target.address().to_owned(),
        locked_until: holds.iter().filter(is_lock).filter_map(|it| it.until).max().map(Timestamp::rfc3339),
        suppressed: holds.iter().any(|it| it.reason == HoldReason::Suppressed),
        has_account: user_id.is_some(),
        user_id,
        holds: holds.iter().map(HoldView::of).collect(),
        lifted: None,
        refusals: refusals.rows.iter().filter_map(Step::of).collect(),
        cursor: Cursor::at(refusals.cursor),
    })
}

/// What holds a target back, and its refusals
#[utoipa::path(post, path = "/admin/targets/search", tag = "admin", operation_id = "findTarget", security(("bearer" = [])), request_body = Sought, responses(
    (status = 200, description = "The target as it now stands.", body = Standing),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn search(
    Call { app, admin }: Call,
    Body(sought): Body<Sought>,
) -> Result<Json<Standing>, Refusal> {
    let target = app.target(&sought.target)?;
    app.codes.audit(&admin, "search", target.masked()).await?;
    Ok(Json(standing(&app, &target, Cursor::place(&sought.cursor)).await?))
}

/// Lift a target's lock, suppression and spent quota
#[utoipa::path(post, path = "/admin/targets/unlock", tag = "admin", operation_id = "unlockTarget", security(("bearer" = [])), request_body = Named, responses(
    (status = 200, description = "The target as it now stands.", body = Standing),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn unlock(Call { app, admin }: Call, Body(named): Body<Named>) -> Result<Json<Standing>, Refusal> {
    let target = app.target(&named.target)?;
    let before = app.accounts.standing(&target).await?.holds;
    app.accounts.unlock(&admin, &target).await?;
    ses_list::lift_bounce(&app.runtime, &target).await?;
    let after = standing(&app, &target, None).await?;
    let is_lifted =
        |was: &&Hold| after.holds.iter().all(|it| (it.reason, it.scope) != (was.reason, was.scope));
    Ok(Json(Standing { lifted: Some(before.iter().filter(is_lifted).map(HoldView::of).collect()), ..after }))
}

/// Erase a target's challenges, history, lock and suppression
///
/// An account that has the target stays, and `hasAccount` says so.
#[utoipa::path(post, path = "/admin/targets/erase", tag = "admin", operation_id = "eraseTarget", security(("bearer" = [])), request_body = Named, responses(
    (status = 200, description = "The target as it now stands.", body = Standing),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn erase(Call { app, admin }: Call, Body(named): Body<Named>) -> Result<Json<Standing>, Refusal> {
    let target = app.target(&named.target)?;
    app.accounts.erase(&admin, &target).await?;
    ses_list::lift_bounce(&app.runtime, &target).await?;
    Ok(Json(standing(&app, &target, None).await?))
}
