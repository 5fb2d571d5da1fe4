//! One process's way to PostgreSQL, which can be cut at a chosen point of their talk.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

const SOCKET: &str = ".s.PGSQL.5432";

#[derive(Default)]
struct State {
    open: Vec<Arc<UnixStream>>,
    /// What the process has sent since the last `reset`, in writes.
    turns: usize,
    stall_at: Option<usize>,
    is_closed: bool,
}

impl State {
    fn is_stalled(&self) -> bool {
        self.stall_at.is_some_and(|turn| self.turns >= turn)
    }
}

pub struct Wire {
    folder: PathBuf,
    state: Arc<Mutex<State>>,
}

impl Wire {
    /// Listens in `folder`, and relays to the socket in `postgres`.
    pub fn lay(folder: PathBuf, postgres: &Path) -> Self {
        std::fs::create_dir(&folder).unwrap();
        let (listener, postgres) = (UnixListener::bind(folder.join(SOCKET)).unwrap(), postgres.join(SOCKET));
        let wire = Self { folder, state: Arc::default() };
        let state = wire.state.clone();
        std::thread::spawn(move || {
            for near in listener.incoming().flatten().take_while(|_| !state.lock().unwrap().is_closed) {
                let Ok(far) = UnixStream::connect(&postgres) else { continue };
                let (near, far) = (Arc::new(near), Arc::new(far));
                let open = &mut state.lock().unwrap().open;
                open.retain(|stream| Arc::strong_count(stream) > 1);
                open.extend([near.clone(), far.clone()]);
                for (from, to, is_reply) in [(near.clone(), far.clone(), false), (far, near, true)] {
                    let state = state.clone();
                    std::thread::spawn(move || relay(&from, &to, is_reply, &state));
                }
            }
        });
        wire
    }

    pub fn url(&self) -> String {
        format!("postgres:///postgres?user=tieout&port=5432&host={}", self.folder.display())
    }

    /// Counts turns afresh. From `stall_at` on, PostgreSQL still hears the process but its replies
    /// are lost, so a commit may be made that the process never learns of.
    pub fn reset(&self, stall_at: Option<usize>) {
        let mut state = self.state.lock().unwrap();
        (state.turns, state.stall_at) = (0, stall_at);
    }

    pub fn turns(&self) -> usize {
        self.state.lock().unwrap().turns
    }

    pub fn is_stalled(&self) -> bool {
        self.state.lock().unwrap().is_stalled()
    }

    /// Ends every connection, with no word to either side. New ones work.
    pub fn cut(&self) {
        let mut state = self.state.lock().unwrap();
        state.stall_at = None;
        for stream in state.open.drain(..) {
            let _ = stream.shutdown(Shutdown::Both);
        }
    }
}

fn relay(mut from: &UnixStream, mut to: &UnixStream, is_reply: bool, state: &Mutex<State>) {
    let mut buffer = vec![0; 64 << 10];
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        let mut state = state.lock().unwrap();
        state.turns += usize::from(!is_reply);
        let is_lost = is_reply && state.is_stalled();
        drop(state);
        if !is_lost && to.write_all(&buffer[..length]).is_err() {
            break;
        }
    }
    let _ = to.shutdown(Shutdown::Both);
}

impl Drop for Wire {
    fn drop(&mut self) {
        self.cut();
        self.state.lock().unwrap().is_closed = true;
        // Wakes the listener, so that its thread ends.
        let _ = UnixStream::connect(self.folder.join(SOCKET));
    }
}
