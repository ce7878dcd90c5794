//! Stands between a server and a card, and cuts their connection in the middle of a message.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

#[derive(Default)]
struct Plan {
    target: String,
    /// How many more bytes may go to the card.
    cut_after: Option<usize>,
}

pub struct Proxy {
    pub address: String,
    plan: Arc<Mutex<Plan>>,
}

impl Proxy {
    pub fn new(target: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self {
            address: listener.local_addr().unwrap().to_string(),
            plan: Arc::default(),
        };
        proxy.aim(target);
        let plan = Arc::clone(&proxy.plan);
        thread::spawn(move || {
            for server in listener.incoming().flatten() {
                let Ok(card) = TcpStream::connect(plan.lock().unwrap().target.clone()) else {
                    continue;
                };
                let (back_from, back_to, plan) = (
                    card.try_clone().unwrap(),
                    server.try_clone().unwrap(),
                    Arc::clone(&plan),
                );
                thread::spawn(move || pump(server, card, &plan));
                thread::spawn(move || pump(back_from, back_to, &Mutex::default()));
            }
        });
        proxy
    }

    /// An empty target turns connections away.
    pub fn aim(&self, target: &str) {
        self.plan.lock().unwrap().target = target.into();
    }

    pub fn cut_after(&self, bytes: usize) {
        self.plan.lock().unwrap().cut_after = Some(bytes);
    }

    pub fn has_cut(&self) -> bool {
        self.plan.lock().unwrap().cut_after.is_none()
    }
}

fn pump(mut from: TcpStream, mut to: TcpStream, plan: &Mutex<Plan>) {
    let _ = to.set_nodelay(true);
    let mut buffer = [0; 1 << 14];
    while let Ok(count @ 1..) = from.read(&mut buffer) {
        let left = &mut plan.lock().unwrap();
        let allowed = left.cut_after.map_or(count, |left| left.min(count));
        left.cut_after = left.cut_after.and_then(|left| left.checked_sub(count));
        if to.write_all(&buffer[..allowed]).is_err() || allowed < count {
            break;
        }
    }
    let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
}
