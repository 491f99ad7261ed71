//! The routes that a voice agent calls.

use std::collections::BTreeMap;
use std::sync::Arc;

use accounts::user::User;
use api::{Body, Client, ErrorReply, Refusal, request_body};
use axum::Json;
use axum::extract::State;
use rules::target::Target;
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::App;

const KEY: &str = "OTP_VOICE_KEY";

request_body! {
    pub struct Call {
        /// Absent, empty or a word such as `anonymous` for a withheld number.
        "caller_id" => caller_id: Option<String>,
    }
}

#[derive(Serialize, ToSchema)]
pub struct CallStart {
    /// Always `conversation_initiation_client_data`.
    r#type: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    agent_id: Option<String>,
    /// `user_id`, `signed_token` and `user_name` for a verified phone; otherwise `caller_phone` and `is_new_user`.
    dynamic_variables: BTreeMap<&'static str, String>,
}

request_body! {
    pub struct VoiceToken {
        "user_id" => user_id: String,
        "signed_token" => signed_token: String,
    }
}

#[derive(Serialize, ToSchema)]
pub struct VoiceCaller {
    /// Always true: every other result is an error.
    valid: bool,
    user_id: Uuid,
    user: User,
}

/// Look up a caller, with `OTP_VOICE_KEY`
#[utoipa::path(post, path = "/api/v1/voice/pre-call", tag = "voice", operation_id = "preCall", security(("bearer" = [])), request_body = Call, responses(
    (status = 200, description = "The agent to use, and what it is told.", body = CallStart),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn pre_call(
    State(app): State<Arc<App>>,
    client: Client,
    body: Result<Body<Call>, Refusal>,
) -> Result<Json<CallStart>, Refusal> {
    let (runtime, agents) = (&app.runtime, &app.runtime.settings.voice);
    client.check_key(runtime, KEY)?;
    let number = body?.0.caller_id.unwrap_or_default();
    // Some trunks leave out the +.
    let phone = Target::phone(&number, runtime.settings.default_region.as_deref())
        .or_else(|_| Target::phone(&format!("+{number}"), None))
        .ok();
    let account = match &phone {
        Some(phone) => app.voice_callers.identify(phone).await?,
        None => None,
    };
    let token_name = if agents.secret_token { "secret__signed_token" } else { "signed_token" };
    let (agent_id, mut dynamic_variables): (_, BTreeMap<_, _>) = match account {
        Some((account, token)) => {
            let variables = [
                ("user_id", account.id.to_string()),
                (token_name, token),
                ("user_name", account.nickname.unwrap_or_default()),
            ];
            (&agents.agent_id, variables.into())
        }
        None => {
            let caller_phone = phone.map(|phone| phone.address().to_owned()).unwrap_or_default();
            (
                &agents.onboarding_agent_id,
                [("caller_phone", caller_phone), ("is_new_user", "true".to_owned())].into(),
            )
        }
    };
    let blanks = [
        ("user_id", ""),
        (token_name, ""),
        ("user_name", ""),
        ("caller_phone", ""),
        ("is_new_user", "false"),
    ];
    for (name, blank) in blanks.into_iter().filter(|_| agents.all_variables) {
        dynamic_variables.entry(name).or_insert_with(|| blank.to_owned());
    }
    Ok(Json(CallStart {
        r#type: "conversation_initiation_client_data",
        agent_id: agent_id.clone(),
        dynamic_variables,
    }))
}

/// Check a caller's token, with `OTP_VOICE_KEY`
#[utoipa::path(post, path = "/api/v1/voice/check-token", tag = "voice", operation_id = "checkVoiceToken", security(("bearer" = [])), request_body = VoiceToken, responses(
    (status = 200, description = "The token is this user's.", body = VoiceCaller),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn check_token(
    State(app): State<Arc<App>>,
    client: Client,
    body: Result<Body<VoiceToken>, Refusal>,
) -> Result<Json<VoiceCaller>, Refusal> {
    client.check_key(&app.runtime, KEY)?;
    let Body(body) = body?;
    let account = app.voice_callers.check(&body.user_id, &body.signed_token).await?;
    Ok(Json(VoiceCaller { valid: true, user_id: account.id, user: account.user().without_metadata() }))
}
