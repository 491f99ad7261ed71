//! A clock that `/dev/clock` can move forward.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicI64, Ordering};

use rules::time::Timestamp;
use runtime::clock::{Clock, SystemClock};

pub struct MovableClock {
    frozen_at: Option<Timestamp>,
    ahead_ms: AtomicI64,
    /// Kept with the table, or a restart would leave stored cooldowns and locks far in the future.
    file: Option<PathBuf>,
}

impl MovableClock {
    pub fn new(frozen_at: Option<Timestamp>, data: Option<&Path>) -> Self {
        let file = data.map(|data| data.join("clock-ahead-ms"));
        let kept = file.as_ref().and_then(|file| std::fs::read_to_string(file).ok()?.trim().parse().ok());
        Self { frozen_at, ahead_ms: AtomicI64::new(kept.unwrap_or(0)), file }
    }

    pub fn advance(&self, seconds: u32) -> std::io::Result<()> {
        let step = i64::from(seconds) * 1000;
        let ahead = self.ahead_ms.fetch_add(step, Ordering::SeqCst) + step;
        self.file.as_ref().map_or(Ok(()), |file| std::fs::write(file, ahead.to_string()))
    }
}

impl Clock for MovableClock {
    fn now(&self) -> Timestamp {
        Timestamp(
            self.frozen_at.unwrap_or_else(|| SystemClock.now()).0 + self.ahead_ms.load(Ordering::SeqCst),
        )
    }
}
