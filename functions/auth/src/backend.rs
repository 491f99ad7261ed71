//! `/api/v1/users/{id}`, for the app's backend.

use std::sync::Arc;

use accounts::account::Onboarding;
use accounts::user::User;
use api::{Body, Client, ErrorReply, PathId, Refusal, request_body};
use axum::Json;
use axum::extract::State;
use rules::Error;
use runtime::Runtime;

use crate::App;
use crate::fields::OnboardingStatus;

request_body! {
    pub struct UserChanges {
        #[schema(value_type = Onboarding)]
        "onboardingStatus" => onboarding_status: OnboardingStatus,
    }
}

/// A user, for the backend with `OTP_API_KEY`
#[utoipa::path(get, path = "/api/v1/users/{id}", tag = "backend", operation_id = "getUser", security(("bearer" = [])), params(("id" = Uuid, Path)), responses(
    (status = 200, description = "The user.", body = User),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn read(
    State(app): State<Arc<App>>,
    client: Client,
    PathId(id): PathId,
) -> Result<Json<User>, Refusal> {
    check_key(&app.runtime, &client)?;
    Ok(Json(app.users.get(id).await?))
}

/// Set a user's onboarding status
#[utoipa::path(patch, path = "/api/v1/users/{id}", tag = "backend", operation_id = "updateUser", security(("bearer" = [])), params(("id" = Uuid, Path)), request_body = UserChanges, responses(
    (status = 200, description = "The user.", body = User),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn update(
    State(app): State<Arc<App>>,
    client: Client,
    PathId(id): PathId,
    body: Result<Body<UserChanges>, Refusal>,
) -> Result<Json<User>, Refusal> {
    check_key(&app.runtime, &client)?;
    Ok(Json(app.users.set_onboarding(id, body?.0.onboarding_status.0, &client.caller).await?))
}

fn check_key(runtime: &Runtime, client: &Client) -> Result<(), Error> {
    if client.is_backend { Ok(()) } else { client.check_key(runtime, "OTP_API_KEY") }
}
