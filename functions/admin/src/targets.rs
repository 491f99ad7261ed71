//! A target as a whole: what holds it back, lifting that, and erasing it.

use api::{Body, ErrorReply, Refusal, request_body};
use axum::Json;
use rules::Error;
use rules::target::Target;
use rules::time::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use crate::access::{App, Call};
use crate::ses_list;
use crate::step::Step;

request_body! {
    pub struct Named {
        /// A phone number or an address, as anyone would type it.
        "target" => target: String,
    }
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Standing {
    target: String,
    locked_until: Option<String>,
    suppressed: bool,
    has_account: bool,
    /// Those that belong to no challenge, newest first.
    refusals: Vec<Step>,
}

pub async fn standing(app: &App, target: &Target) -> Result<Standing, Error> {
    let (standing, has_account) = app.accounts.standing(target).await?;
    Ok(Standing {
        target: target.address().to_owned(),
        locked_until: standing.locked_until.map(Timestamp::rfc3339),
        suppressed: standing.suppressed,
        has_account,
        refusals: standing.refusals.iter().map(Step::of).collect(),
    })
}

/// Lift a target's lock, suppression and spent quota
#[utoipa::path(post, path = "/admin/targets/unlock", tag = "admin", operation_id = "unlockTarget", security(("bearer" = [])), request_body = Named, responses(
    (status = 200, description = "The target as it now stands.", body = Standing),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn unlock(Call { app, admin }: Call, Body(named): Body<Named>) -> Result<Json<Standing>, Refusal> {
    let target = app.target(&named.target)?;
    app.accounts.unlock(&admin, &target).await?;
    ses_list::lift_bounce(&app.runtime, &target).await?;
    Ok(Json(standing(&app, &target).await?))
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
    Ok(Json(standing(&app, &target).await?))
}
