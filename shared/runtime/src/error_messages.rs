//! An error in a person's language.

use minijinja::{Value, context};
use rules::Error;
use rules::error::Problem;

use crate::phrases::{Phrases, duration};
use crate::settings::Settings;
use crate::{StartError, locales};

pub fn phrases(settings: &Settings) -> Result<Phrases, StartError> {
    let sample = context! { wait => "1 second", ..variables(&Error::NotFound) };
    Phrases::new(locales::ERRORS, settings, &sample)
}

impl Phrases {
    /// The message for `error`, from the `errors` group.
    pub fn explain(&self, error: &Error, locale: &str) -> String {
        let variables = variables(error);
        let wait = self.render(&self.language(locale, error.reason()), "wait", &variables);
        self.render(locale, error.reason(), &context! { wait, ..variables })
    }
}

fn variables(error: &Error) -> Value {
    let (limit, line, column) = match *error {
        Error::TooLarge { limit }
        | Error::BadRequest {
            problem:
                Problem::TooLong { limit }
                | Problem::NotUpTo { limit }
                | Problem::NotFromOneTo { limit }
                | Problem::TooManyBytes { limit }
                | Problem::TooDeep { limit },
            ..
        } => (limit, 0, 0),
        Error::BadRequest { problem: Problem::NotJson { line, column }, .. } => (0, line, column),
        _ => (0, 0, 0),
    };
    let allowed = match error {
        Error::BadRequest { problem: Problem::UnknownValue { allowed }, .. } => allowed.join(", "),
        _ => String::new(),
    };
    context! {
        field => error.field().unwrap_or_default(),
        attempts => error.attempts_remaining().unwrap_or(0),
        limit, line, column, allowed,
        ..duration(error.retry_after().unwrap_or(0))
    }
}
