//! A web server and a mail server on loopback, which fail as a test needs.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use axum::http::{HeaderMap, HeaderName, StatusCode, Uri, header};
use base64::prelude::{BASE64_STANDARD, Engine};
use hmac::{Hmac, KeyInit, Mac};
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};

use crate::harness::eventually;

pub const SECRET: &str = "the-secret-of-the-tests";

#[derive(Debug, Clone)]
pub struct Post {
    pub path: String,
    pub headers: HeaderMap,
    pub body: String,
    pub at: Instant,
}

impl Post {
    pub fn header(&self, name: &str) -> &str {
        self.headers[name].to_str().unwrap()
    }

    /// The body, once its signature has been checked.
    pub fn notice(&self) -> Value {
        let signed = [self.header("webhook-id"), self.header("webhook-timestamp"), &self.body];
        let mac = Hmac::<sha2::Sha256>::new_from_slice(SECRET.as_bytes()).unwrap();
        let expected = mac.chain_update(signed.join(".")).finalize().into_bytes();
        assert_eq!(
            self.header("webhook-signature"),
            format!("v1,{}", BASE64_STANDARD.encode(expected))
        );
        serde_json::from_str(&self.body).unwrap()
    }
}

/// What a server has been sent.
#[derive(Clone)]
pub struct Inbox<T> {
    pub port: u16,
    received: Arc<Mutex<Vec<T>>>,
}

impl<T: Clone> Inbox<T> {
    async fn open() -> (Self, TcpListener) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        (Self { port: listener.local_addr().unwrap().port(), received: Arc::default() }, listener)
    }

    /// Returns how many came before it.
    fn add(&self, item: T) -> usize {
        let mut received = self.received.lock().unwrap();
        received.push(item);
        received.len() - 1
    }

    pub async fn wait_for(&self, count: usize) -> Vec<T> {
        eventually(&format!("{count} messages"), async || {
            Some(self.received.lock().unwrap().clone()).filter(|all| all.len() >= count)
        })
        .await
    }
}

/// Fails the first request, redirects the second to itself, and accepts the rest.
pub async fn web_server() -> Inbox<Post> {
    answering(|earlier| match earlier {
        0 => (500, None),
        1 => (307, Some((header::LOCATION, "/elsewhere"))),
        _ => (200, None),
    })
    .await
}

/// A status, and perhaps a header.
type Reply = (u16, Option<(HeaderName, &'static str)>);

/// A web server whose status and header depend on how many requests came earlier.
pub async fn answering(answer: fn(usize) -> Reply) -> Inbox<Post> {
    let (inbox, listener) = Inbox::open().await;
    let posts = inbox.clone();
    let take = move |uri: Uri, headers: HeaderMap, body: String| {
        let post = Post { path: uri.path().into(), headers, body, at: Instant::now() };
        let (status, header) = answer(posts.add(post));
        std::future::ready((StatusCode::from_u16(status).unwrap(), header.map(|it| [it]), ()))
    };
    tokio::spawn(axum::serve(listener, axum::Router::new().fallback(take)).into_future());
    inbox
}

/// Refuses the first client, and keeps the messages of later ones. It has no user `nobody`.
pub async fn mail_server() -> Inbox<String> {
    let (inbox, listener) = Inbox::open().await;
    let mails = inbox.clone();
    tokio::spawn(async move {
        listener.accept().await.unwrap().0.write_all(b"421 not now\r\n").await.unwrap();
        while let Ok((client, _)) = listener.accept().await {
            tokio::spawn(serve_smtp(client, mails.clone()));
        }
    });
    inbox
}

async fn serve_smtp(mut client: TcpStream, mails: Inbox<String>) -> std::io::Result<()> {
    let (input, mut output) = client.split();
    let mut lines = BufReader::new(input).lines();
    let mut mail = None::<String>;
    output.write_all(b"220 ready\r\n").await?;
    while let Some(line) = lines.next_line().await? {
        let reply = match (line.as_str(), &mut mail) {
            (".", Some(text)) => {
                // Undoes the line breaks that quoted-printable adds.
                mails.add(text.replace("=\n", ""));
                mail = None;
                "250 kept\r\n"
            }
            (_, Some(text)) => {
                *text += &format!("{line}\n");
                ""
            }
            ("DATA", _) => {
                mail = Some(String::new());
                "354 go on\r\n"
            }
            _ if line.starts_with("RCPT TO:<nobody@") => "550 no <b>such</b> user\r\n",
            _ if line.starts_with("EHLO") => "250-hello\r\n250 AUTH PLAIN\r\n",
            _ if line.starts_with("AUTH") => "235 welcome\r\n",
            _ => "250 fine\r\n",
        };
        output.write_all(reply.as_bytes()).await?;
    }
    Ok(())
}
