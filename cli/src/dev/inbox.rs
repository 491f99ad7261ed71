//! Every message that a stand-in took.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use runtime::clock::Clock;
use runtime::random;
use serde::Serialize;

const KEPT: usize = 10_000;

#[derive(Clone, Default, Serialize)]
pub struct Letter {
    pub channel: &'static str,
    pub provider: &'static str,
    pub to: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subject: Option<String>,
    pub text: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub html: Option<String>,
    /// A Telegram message's keyboard.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub buttons: Option<Vec<serde_json::Value>>,
}

#[derive(Clone, Serialize)]
pub struct Received {
    pub id: String,
    at: String,
    #[serde(flatten)]
    pub letter: Letter,
}

pub struct Inbox {
    letters: Mutex<VecDeque<Received>>,
    clock: Arc<dyn Clock>,
    print: bool,
}

impl Inbox {
    pub fn new(print: bool, clock: Arc<dyn Clock>) -> Self {
        Self { letters: Mutex::default(), clock, print }
    }

    pub fn add(&self, letter: Letter) {
        if self.print {
            // A message can hold callers' text, which must not drive the terminal.
            let text = letter.text.replace(|c: char| c.is_control() && c != '\n', " ");
            println!("── {} to {} ──\n{text}\n", letter.channel, letter.to);
        }
        let mut letters = self.letters.lock().unwrap_or_else(PoisonError::into_inner);
        if letters.len() == KEPT {
            letters.pop_front();
        }
        letters.push_back(Received { id: random::id(), at: self.clock.now().rfc3339(), letter });
    }

    pub fn clear(&self) {
        self.letters.lock().unwrap_or_else(PoisonError::into_inner).clear();
    }

    /// Where the `log` provider's messages go.
    pub fn log_sink(self: Arc<Self>) -> delivery::LogSink {
        Box::new(move |message| {
            let filled = |text: &String| Some(text.clone()).filter(|text| !text.is_empty());
            let (channel, to, text) =
                (message.channel.into(), message.target.address().to_owned(), message.text.clone());
            self.add(Letter {
                channel,
                provider: "log",
                to,
                subject: filled(&message.subject),
                text,
                html: filled(&message.html),
                buttons: None,
            });
        })
    }

    /// Oldest first.
    pub fn matching(&self, wanted: impl Fn(&Received) -> bool) -> Vec<Received> {
        self.letters
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .iter()
            .filter(|letter| wanted(letter))
            .cloned()
            .collect()
    }
}
