//! Starting a link to Telegram from the app. The bot finishes it.

use std::sync::Arc;

use api::{Client, ErrorReply, Refusal};
use axum::Json;
use axum::extract::State;
use rules::Error;
use runtime::log;
use serde::Serialize;
use utoipa::ToSchema;

use crate::App;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct PendingLink {
    /// Always `pending`.
    status: &'static str,
    /// Works once.
    url: String,
    instructions: String,
    #[schema(format = DateTime)]
    expires_at: String,
}

/// Start linking Telegram
///
/// Needs a fresh access token. A new link takes the place of an earlier one.
#[utoipa::path(post, path = "/api/v1/portal/link-telegram", tag = "accounts", operation_id = "linkTelegram", security(("bearer" = [])), responses(
    (status = 200, description = "The link to open.", body = PendingLink),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn link(State(app): State<Arc<App>>, client: Client) -> Result<Json<PendingLink>, Refusal> {
    let runtime = &app.runtime;
    if !runtime.telegram_is_on() {
        return Err(Error::NoSuchRoute.into());
    }
    let (link, token) = app.profile.start_telegram_link(client.bearer.as_deref(), &client.caller).await?;
    let Some(bot) =
        runtime.settings.telegram.bot_username.as_deref().or(runtime.environment.get("OTP_TELEGRAM_BOT"))
    else {
        log::note_fault("telegram.bot_username is not set");
        return Err(Error::Unavailable.into());
    };
    let words = runtime.error_messages.render(&client.locale, "link_instructions", &minijinja::context! {});
    Ok(Json(PendingLink {
        status: "pending",
        url: format!("https://t.me/{bot}?start={token}"),
        instructions: format!("{words}\n@{bot}\n/link {token}"),
        expires_at: link.expires_at.rfc3339(),
    }))
}
