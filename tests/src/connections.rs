//! A TCP relay whose connections can die as they do while Lambda has a process frozen: with no sign.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use tokio::io::{AsyncReadExt, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;

/// What the next request on a dead connection meets.
#[derive(Clone, Copy, Debug)]
pub enum Death {
    Reset,
    Silence,
}

pub struct Relay {
    pub url: String,
    upstream: Arc<Mutex<String>>,
    deaths: watch::Sender<Death>,
    opened: Arc<AtomicUsize>,
    _task: JoinSet<()>,
}

impl Relay {
    pub async fn to(url: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let own = format!("http://{}", listener.local_addr().unwrap());
        let (upstream, deaths) = (Arc::new(Mutex::new(url.to_owned())), watch::Sender::new(Death::Reset));
        let (mut task, to, news) = (JoinSet::new(), upstream.clone(), deaths.clone());
        let opened = Arc::new(AtomicUsize::new(0));
        let count = opened.clone();
        task.spawn(async move {
            let mut open = JoinSet::new();
            loop {
                let (caller, _) = listener.accept().await.unwrap();
                count.fetch_add(1, Ordering::SeqCst);
                let address = to.lock().unwrap().trim_start_matches("http://").to_owned();
                open.spawn(relay(caller, address, news.subscribe()));
            }
        });
        Self { url: own, upstream, deaths, opened, _task: task }
    }

    pub fn forward_to(&self, url: &str) {
        *self.upstream.lock().unwrap() = url.to_owned();
    }

    pub fn opened(&self) -> usize {
        self.opened.load(Ordering::SeqCst)
    }

    /// Kills the connections that are open. New ones work.
    pub fn kill(&self, death: Death) {
        self.deaths.send_replace(death);
    }
}

async fn relay(mut caller: TcpStream, address: String, mut deaths: watch::Receiver<Death>) {
    let mut upstream = TcpStream::connect(address).await.unwrap();
    tokio::select! {
        biased;
        _ = deaths.changed() => {}
        _ = copy_bidirectional(&mut caller, &mut upstream) => return,
    }
    let death = *deaths.borrow();
    while caller.read_u8().await.is_ok() && matches!(death, Death::Silence) {}
}
