//! Tests that alerts are raised once, sent once, acknowledged and cleared.

mod delivery;
mod forecast;
pub mod receivers;
mod sensors;
mod unknown;
mod zones;

use reqwest::Method;
use serde_json::{Value, json};

use self::receivers::{Post, SECRET, mail_server, web_server};
use crate::harness::*;
use crate::sales::{post_three_days, sell};

const WINE: &str = "<script>alert(1)</script>";

/// Changes one row directly, to set up a state that the API cannot. `$1` is the EPC.
async fn update_row(service: &Service, statement: &'static str, epc: &str) {
    let mut conn = service.database().connect().await;
    let done = sqlx::query(statement).bind(hex::decode(epc).unwrap()).execute(&mut conn).await;
    assert_eq!(done.unwrap().rows_affected(), 1);
}

/// Waits until the newest alert of this kind is in this state and says this.
pub async fn wait_for_alert(service: &Service, kind: &str, state: &str, words: &str) -> Value {
    eventually(&format!("a {kind} alert, {state}, that says {words:?}"), async || {
        let newest = service.items(&format!("alerts?kind={kind}")).await.into_iter().next();
        newest.filter(|a| a["state"] == state && a["message"].as_str().unwrap().contains(words))
    })
    .await
}

async fn acknowledge(service: &Service, alert: &Value) -> Value {
    service.post(&format!("alerts/{}/acknowledge", alert["id"]), json!({})).await.ok()
}

/// Waits for the next second first, so that the reading is later than any posted before.
async fn post_temperature_now(service: &Service, zone: &str, celsius: f64) {
    let start = jiff::Timestamp::now().as_second();
    let later = async || Some(jiff::Timestamp::now()).filter(|now| now.as_second() > start);
    let at = eventually("the next second", later).await;
    service.post_readings([json!({"zone": zone, "at": at, "celsius": celsius})]).await;
}

#[tokio::test]
async fn a_failed_cooler_is_one_alert_and_two_instances_send_it_once() {
    let hooks = web_server().await;
    let mails = mail_server().await;
    let config = format!(
        "public_url = 'https://cellar.example.com'\n[alerts]\nclear_after = '1s'\nzones.cellar.above = 16\n\
         webhooks = [{{ url = 'http://127.0.0.1:{}/hunter2', secret = '{SECRET}' }}]\n\
         mail = {{ url = 'smtp://me:hunter2@127.0.0.1:{}', from = 'cw@example.com', to = ['me@example.com'] }}",
        hooks.port, mails.port
    );
    let service = Service::with(&config).await;
    let second = Service::with_own_database(&(service.database().setting() + &config)).await;
    let key = async |instance: &Service| instance.get("/certificates/key").await.text;
    let (ours, theirs) = tokio::join!(key(&service), key(&second));
    assert_eq!((ours.trim().len(), &ours), (64, &theirs));

    service.post_readings((1..=300).map(|serial| sighting(&epc(serial), "cellar", 100))).await;
    let wine = service.post("wines", json!({"name": WINE})).await.ok();
    service
        .send(Method::PATCH, &format!("bottles/{}", epc(1)), json!({"wine": wine["id"]}))
        .await
        .ok();
    let mut events = second.request(Method::GET, "events").send().await.unwrap();
    let cellar = || json!({"zone": "cellar"});
    service
        .post_readings(samples(cellar(), 0..100, |hour| if hour < 30 { 19.0 } else { 13.0 }))
        .await;
    let opened =
        wait_for_alert(&second, "temperature", "open", "Zone cellar rose to 19 °C (limit 16 °C).")
            .await;
    assert_eq!(
        second.items(&format!("alerts/{}/bottles?limit=500", opened["id"])).await.len(),
        300
    );
    while !events.chunk().await.unwrap().unwrap().windows(7).any(|text| text == b"\"alert\"") {}
    assert_eq!(acknowledge(&second, &opened).await["acknowledged_by"], "CORKWATCH_ADMIN_KEY");

    service.post_readings(samples(cellar(), 0..30, |_| 34.0)).await;
    let worse = wait_for_alert(
        &service,
        "temperature",
        "open",
        "34 °C (limit 16 °C). 300 bottles became exposed.",
    )
    .await;
    acknowledge(&service, &worse).await;

    // Just inside the limit, the alert must stay open. To be sure that it had time to clear, wait for
    // another zone's alert to open and clear.
    post_temperature_now(&service, "cellar", 15.5).await;
    let mut posts = hooks.wait_for(4).await;
    mails.wait_for(2).await;
    service.post_readings(samples(json!({"zone": "fridge"}), 0..2, |_| -3.0)).await;
    wait_for_alert(&service, "temperature", "open", "Zone fridge fell to -3 °C").await;
    post_temperature_now(&service, "fridge", 6.0).await;
    wait_for_alert(&service, "temperature", "cleared", "fridge").await;
    assert_eq!(pluck(&service.items("alerts?active=true").await, "id"), [opened["id"].clone()]);
    post_temperature_now(&service, "cellar", 13.0).await;

    let id = |post: &Post| post.header("webhook-id").to_owned();
    assert!(id(&posts[0]) == id(&posts[2]) && id(&posts[2]) != id(&posts[3]));
    posts = hooks.wait_for(7).await;
    assert!(posts.iter().all(|post| post.path == "/hunter2"), "it followed the redirect");
    let notices: Vec<_> =
        posts.iter().map(Post::notice).filter(|n| n["alert"]["id"] == opened["id"]).collect();
    let expected = ["opened", "opened", "opened", "worsened", "cleared"];
    assert_eq!(pluck(&notices, "type"), expected.map(|occasion| format!("alert.{occasion}")));
    assert_eq!(notices[0]["bottles"][0]["wine"]["name"], WINE);

    let mails = mails.wait_for(5).await;
    assert_eq!((mails.len(), service.items("alerts").await.len()), (5, 2));
    for said in [
        "Alert: Temperature out of range (cellar)",
        "text/plain",
        "MIME-Version: 1.0",
        WINE,
        "and 200 more",
        ".com/alerts",
    ] {
        assert!(mails[0].contains(said), "{said} in {}", mails[0]);
    }
    let log = service.process.output() + &second.process.output();
    assert!(log.contains("it answered 500") && log.contains("not now"), "{log}");
    assert!(!log.contains("hunter2") && !log.contains(SECRET), "{log}");
}

#[tokio::test]
async fn each_trouble_of_a_bottle_is_reported_once() {
    let service = Service::with("[alerts]\nclear_after = '1s'").await;
    let [warm, cooked, sold, tagged] = [1, 2, 3, 4].map(epc);
    for (epc, celsius) in [(&warm, 26.0), (&cooked, 35.0), (&sold, 13.0), (&tagged, 13.0)] {
        post_three_days(&service, epc, celsius).await;
    }
    wait_for_alert(&service, "watch", "open", "1 bottle may have suffered.").await;
    acknowledge(
        &service,
        &wait_for_alert(&service, "exposed", "open", "1 bottle became exposed.").await,
    )
    .await;
    wait_for_alert(&service, "exposed", "cleared", "").await;

    sell(&service, "a", json!({"bottles": [sold]})).await.ok();
    service.post_readings(samples(json!({"epc": sold}), 20..50, |_| 35.0)).await;
    let changed =
        wait_for_alert(&service, "sale_changed", "open", "after being sold: exposed (1).").await;
    let listed = service.items(&format!("alerts/{}/bottles", changed["id"])).await;
    assert_eq!(pluck(&listed, "epc"), [sold]);

    let add_fault = r"UPDATE sensors SET clone_tid = '\xE200', conditions = '{log_nearly_full,rearmed}' WHERE epc = $1";
    update_row(&service, add_fault, &tagged).await;
    update_row(&service, "UPDATE bottles SET status = 'missing' WHERE epc = $1", &tagged).await;
    wait_for_alert(&service, "clone", "open", "1 bottle").await;
    wait_for_alert(&service, "logger", "open", "fault: log nearly full (1).").await;
    acknowledge(
        &service,
        &wait_for_alert(&service, "missing", "open", "1 bottle went missing.").await,
    )
    .await;
    update_row(&service, "UPDATE sensors SET conditions = '{}' WHERE epc = $1", &tagged).await;
    wait_for_alert(&service, "logger", "cleared", "").await;
    wait_for_alert(&service, "missing", "acknowledged", "").await;
    service.post_readings([sighting(&tagged, "shop", 0)]).await;
    wait_for_alert(&service, "missing", "cleared", "").await;
    assert_eq!(service.items("alerts").await.len(), 6);
    service.get("alerts/999/bottles").await.refused(404, "no alert 999");
}

#[tokio::test]
async fn harm_that_nobody_read_of_outlasts_its_zones_alert() {
    let service = Service::with("[alerts]\nclear_after = '1s'").await;
    service.post_readings([1, 2].map(|serial| sighting(&epc(serial), "shop", 40))).await;
    service.post_readings(samples(json!({"zone": "shop"}), 0..30, |_| 33.0)).await;
    wait_for_alert(&service, "temperature", "open", "2 bottles became exposed").await;
    post_temperature_now(&service, "shop", 13.0).await;
    wait_for_alert(&service, "temperature", "cleared", "33 °C").await;
    wait_for_alert(&service, "exposed", "open", "2 bottles in zone shop became exposed.").await;
}

#[tokio::test]
async fn silence_is_an_alert_and_is_never_taken_for_recovery() {
    let mute = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let reader =
        format!("[[readers]]\nname = 'rack'\nurl = 'llrp://{}'", mute.local_addr().unwrap());
    let timing = "[alerts]\nclear_after = '0s'\noffline_after = '1s'\n";
    let logger = "[[zones]]\nname = 'vault'\nsensors = ['E280B0400000000000000001']";
    let mut service = Service::with(&format!("{timing}{reader}\n{logger}")).await;
    wait_for_alert(&service, "reader_offline", "open", "Reader rack went offline.").await;
    let add_fault = "UPDATE sensors SET conditions = '{log_full}' WHERE epc = $1";
    update_row(&service, add_fault, "E280B0400000000000000001").await;
    wait_for_alert(&service, "logger", "open", "needs attention: log full.").await;
    service
        .post_readings(samples(json!({"zone": "attic", "sensor": "wall"}), 1..3, |_| 30.0))
        .await;
    wait_for_alert(&service, "temperature", "open", "attic").await;

    service.restart(&format!("{timing}silent_after = '2s'\n{logger}")).await;
    wait_for_alert(&service, "reader_offline", "cleared", "").await;
    let silent = eventually("two silent zones", async || {
        Some(service.items("alerts?kind=silent_sensor").await).filter(|alerts| alerts.len() == 2)
    });
    let said = Value::from(silent.await).to_string();
    assert!(
        said.contains("wall (last heard") && said.contains("(never heard) in zone vault"),
        "{said}"
    );
    wait_for_alert(&service, "temperature", "open", "attic").await;
}

/// Waits until a whole sweep has seen all that is stored so far, and the verdicts that follow from it.
/// After that, an alert which has not been raised is not merely late.
async fn wait_for_sweep(service: &Service) {
    let mut conn = service.database().connect().await;
    let mut wait_until_none = async |query: &'static str| {
        eventually(query, async || {
            sqlx::query(query).fetch_optional(&mut conn).await.unwrap().is_none().then_some(())
        })
        .await;
    };
    wait_until_none("SELECT FROM changes UNION ALL SELECT FROM verdicts WHERE due_at <= now()")
        .await;
    // A sweep deletes every fault that it has not found. The first may have begun too early.
    for _ in 0..2 {
        wait_until_none("INSERT INTO faults (kind, subject) VALUES ('logger', 'marker')").await;
        wait_until_none("SELECT FROM faults WHERE subject = 'marker'").await;
    }
}

/// The subjects of all alerts of this kind, sorted.
async fn subjects(service: &Service, kind: &str) -> Vec<Value> {
    wait_for_sweep(service).await;
    let mut subjects = pluck(&service.items(&format!("alerts?kind={kind}")).await, "subject");
    subjects.sort_by_key(Value::to_string);
    subjects
}

/// One reading for each of `minutes` before this call, with the fields of `source`.
fn by_minute(
    source: &Value,
    minutes: impl IntoIterator<Item = i64>,
    celsius: impl Fn(i64) -> f64,
) -> Vec<Value> {
    let now = jiff::Timestamp::now().as_second();
    let reading = |minute| {
        let mut reading = source.clone();
        reading["at"] = json!(jiff::Timestamp::from_second(now - minute * 60).unwrap());
        reading["celsius"] = celsius(minute).into();
        reading
    };
    minutes.into_iter().map(reading).collect()
}
