//! Why a process cannot start.

/// A fault in the settings or the environment. `name` is the key or the variable to mend.
#[derive(Debug, thiserror::Error)]
#[error("{name}: {reason}")]
pub struct StartError {
    pub name: String,
    pub reason: String,
}

impl StartError {
    pub fn new(name: impl Into<String>, reason: impl ToString) -> Self {
        Self { name: name.into(), reason: reason.to_string() }
    }
}
