//! A signed-in user: an HTTP client that sends a session cookie, as a browser would.

use reqwest::{Method, RequestBuilder};
use serde_json::json;

use super::{Answer, Client};

pub const PASSWORD: &str = "a cellar door at dusk";

pub struct Session {
    anonymous: Client,
    cookie: String,
}

impl Client {
    pub async fn add_user(&self, name: &str, role: &str) {
        self.post("users", json!({"name": name, "role": role, "password": PASSWORD})).await.ok();
    }

    /// The sign-in form as our own page sends it.
    pub fn sign_in_form(&self, path: &str, name: &str, password: &str) -> RequestBuilder {
        let request = self.with_key(None).request(Method::POST, path).header("origin", &self.url);
        request.form(&[("name", name), ("password", password)])
    }

    pub async fn sign_in(&self, name: &str, password: &str) -> Answer {
        Answer::to(self.sign_in_form("/sign-in", name, password)).await
    }

    /// Makes a user and signs them in.
    pub async fn new_session(&self, name: &str, role: &str) -> Session {
        self.add_user(name, role).await;
        Session::from_answer(self, &self.sign_in(name, PASSWORD).await)
    }
}

impl Session {
    #[track_caller]
    pub fn from_answer(service: &Client, answer: &Answer) -> Self {
        let cookie = answer.headers.get("set-cookie").unwrap_or_else(|| panic!("{answer:?}"));
        let cookie = cookie.to_str().unwrap().split(';').next().unwrap().to_owned();
        Self { anonymous: service.with_key(None), cookie }
    }

    /// A request with the cookie but no `Origin` header.
    pub fn bare_request(&self, method: Method, path: &str) -> RequestBuilder {
        self.anonymous
            .request(method, path)
            .header("cookie", format!("theme=dark; {}", self.cookie))
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.bare_request(method, path).header("origin", &self.anonymous.url)
    }

    pub async fn get(&self, path: &str) -> Answer {
        Answer::to(self.request(Method::GET, path).header("accept", "text/html")).await
    }
}
