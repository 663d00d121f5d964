//! Importing a list of 50,000 tagged bottles, and undoing that.

use std::fmt::Write;
use std::time::{Duration, Instant};

use crate::bottle::Bottle;
use crate::report;
use crate::service::Service;

const BOTTLES: u32 = 50_000;
const BOTTLES_PER_CASE: u32 = 12;
const LIMIT: Duration = Duration::from_secs(5);

pub async fn run(keep: bool) {
    report::heading("A stock list of 50,000 bottles");
    let service = Service::start("", keep).await;
    // Postgres then knows that the tables are empty, and plans for that.
    service.vacuum().await;
    let sent: Vec<_> = (0..BOTTLES)
        .map(|number| (Bottle(number).epc(), format!("Cuvée {}", number / BOTTLES_PER_CASE)))
        .collect();
    let mut file = "EPC,Producer,Wine,Vintage\n".to_owned();
    for (epc, wine) in &sent {
        writeln!(file, "{epc},Clos Aubin,{wine},2015").unwrap();
    }

    let started = Instant::now();
    let import = service.post("imports/bottles", file).await;
    report::within("Importing it", started.elapsed(), LIMIT);
    assert!(listed(&service).await == sent, "the bottles differ from the list");
    service.wait_for_verdicts().await;

    let started = Instant::now();
    service.delete(&format!("imports/{}", import["id"])).await;
    report::within("Undoing it", started.elapsed(), LIMIT);
    assert_eq!(listed(&service).await.len(), 0);
    assert_eq!(service.get("wines").await["items"].as_array().unwrap().len(), 0);
}

/// Every bottle's EPC and the name of its wine.
async fn listed(service: &Service) -> Vec<(String, String)> {
    let mut bottles = Vec::new();
    let mut cursor = Some(String::new());
    while let Some(from) = cursor {
        let page = service.get(&format!("bottles?limit=10000&cursor={from}")).await;
        for item in page["items"].as_array().unwrap() {
            let [epc, wine] = [&item["epc"], &item["wine"]["name"]].map(|it| it.as_str().unwrap());
            bottles.push((epc.to_owned(), wine.to_owned()));
        }
        cursor = page["next"].as_str().map(str::to_owned);
    }
    bottles
}
