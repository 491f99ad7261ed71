//! `POST /telegram/webhook`: takes each update once, keeps the pace, and lets registered people through to the app.

mod dialogue;
mod say;
mod update;

use std::sync::Arc;
use std::time::Duration;

use accounts::{Admitted, Chats};
use api::{PROVIDER_BODY_LIMIT, Refusal, header_text, read_body};
use axum::Router;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::routing::post;
use delivery::Delivery;
use delivery::telegram::Bot;
use dialogue::Dialogue;
use engine::Jobs;
use minijinja::context;
use rules::Error;
use runtime::phrases::Phrases;
use runtime::settings::Settings;
use runtime::{Runtime, StartError, locales, log};
use say::Say;
use serde_json::Value;
use update::Incoming;

/// A longer `retry_after` is waited out by the worker.
const LONGEST_PAUSE: u32 = 3;
/// A repeat waits this often, and this long each time, for the process that has the update.
const LOOKS: u32 = 12;
const BETWEEN_LOOKS: Duration = Duration::from_millis(250);

struct Telegram {
    runtime: Arc<Runtime>,
    chats: Chats,
    jobs: Jobs,
    bot: Bot,
    phrases: Phrases,
}

pub fn phrases(settings: &Settings) -> Result<Phrases, StartError> {
    Phrases::new(locales::TELEGRAM, settings, &context! { name => "", target => "", explanation => "" })
}

/// Empty if Telegram is off.
pub fn routes(runtime: &Arc<Runtime>, delivery: &Arc<Delivery>) -> Result<Router, StartError> {
    let Some(bot) = Bot::of(runtime)? else { return Ok(Router::new()) };
    let telegram = Telegram {
        runtime: runtime.clone(),
        chats: Chats::new(runtime, delivery.clone()),
        jobs: Jobs::new(runtime),
        bot,
        phrases: phrases(&runtime.settings)?,
    };
    Ok(Router::new().route("/telegram/webhook", post(webhook)).with_state(Arc::new(telegram)))
}

/// Telegram sends again whatever gets no 2xx, so all that is really from it gets one once it has been answered.
async fn webhook(
    State(telegram): State<Arc<Telegram>>,
    headers: HeaderMap,
    body: Body,
) -> Result<StatusCode, Refusal> {
    if !telegram
        .runtime
        .environment
        .key_matches("TELEGRAM_WEBHOOK_SECRET", header_text(&headers, "x-telegram-bot-api-secret-token"))
    {
        return Err(Error::InvalidToken.into());
    }
    let update: Value =
        serde_json::from_slice(&read_body(body, PROVIDER_BODY_LIMIT).await?).unwrap_or_default();
    if let Some(incoming) = Incoming::of(&update) {
        telegram.take(&incoming).await?;
    }
    Ok(StatusCode::OK)
}

impl Telegram {
    async fn take(&self, incoming: &Incoming<'_>) -> Result<(), Error> {
        let dialogue = Dialogue { chats: &self.chats, phrases: &self.phrases, incoming };
        let say = match self.admit(&dialogue).await {
            Ok(Admitted::Nothing) => return Ok(()),
            Ok(Admitted::NotYet) => return Err(Error::Unavailable),
            Ok(Admitted::SlowDown) => Ok(Some(Say::words("slow_down"))),
            Ok(Admitted::Reply(say)) => Ok(Some(say)),
            Ok(Admitted::Stranger(step)) => dialogue.for_stranger(step.as_ref()).await,
            Err(error) => Err(error),
        };
        if let Some(say) = say.unwrap_or_else(|error| Some(Say::of_error(error))) {
            self.send(say.message(&self.phrases, &self.runtime.error_messages, incoming)).await;
        }
        self.chats.mark_answered(incoming.user(), incoming.update_id).await.unwrap_or_else(log::note_fault);
        Ok(())
    }

    async fn admit(&self, dialogue: &Dialogue<'_>) -> Result<Admitted<Say>, Error> {
        let incoming = dialogue.incoming;
        for _ in 0..LOOKS {
            let admitted =
                self.chats.admit(incoming.user(), incoming.update_id, incoming.message, |account, step| {
                    dialogue.for_registered(account, step)
                });
            match admitted.await? {
                Admitted::NotYet => tokio::time::sleep(BETWEEN_LOOKS).await,
                admitted => return Ok(admitted),
            }
        }
        Ok(Admitted::NotYet)
    }

    async fn send(&self, body: Value) {
        let Err(mut wait) = self.bot.send_message(&body).await else { return };
        if wait <= LONGEST_PAUSE {
            tokio::time::sleep(Duration::from_secs(wait.into())).await;
            let Err(again) = self.bot.send_message(&body).await else { return };
            wait = again;
        }
        self.jobs
            .reply_later(body["chat_id"].as_i64().unwrap_or_default(), body.to_string(), wait)
            .await
            .unwrap_or_else(log::note_fault);
    }
}
