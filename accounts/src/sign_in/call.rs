//! What comes with any call that may end in a sign-in.

use rules::history::Actor;
use rules::idempotency::Idempotency;
use runtime::Runtime;

#[derive(Clone, Copy)]
pub struct SignInCall<'a> {
    pub actor: Actor<'a>,
    pub idempotency: Option<&'a Idempotency>,
    pub intent: Intent<'a>,
}

#[derive(Clone, Copy)]
pub enum Intent<'a> {
    SignIn {
        trusted_device: Option<&'a str>,
    },
    /// Someone who is signed in shows that it is still them.
    Reauthenticate {
        access_token: Option<&'a str>,
    },
}

impl<'a> SignInCall<'a> {
    pub(super) fn mark(self, runtime: &Runtime) -> Option<String> {
        self.idempotency.map(|call| call.mark(&runtime.keyring))
    }

    pub(super) fn trusted_device(self) -> Option<&'a str> {
        match self.intent {
            Intent::SignIn { trusted_device } => trusted_device,
            Intent::Reauthenticate { .. } => None,
        }
    }
}
