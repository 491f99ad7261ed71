//! The log lines of every dev server in this process.

use std::sync::Mutex;

static LOGS: Mutex<Vec<u8>> = Mutex::new(Vec::new());

struct Capture;

impl std::io::Write for Capture {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        LOGS.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

pub fn capture_logs() {
    runtime::log::init(|| Capture);
}

pub fn logs() -> String {
    String::from_utf8(LOGS.lock().unwrap().clone()).unwrap()
}
