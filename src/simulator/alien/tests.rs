//! Tests of the simulated Alien reader as clients other than ours see it. Its quirks are tested
//! with the driver.

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use super::*;
use crate::domain::tag::{Antenna, Rssi};
use crate::simulator::field::SimulatedTag;

async fn exchange(client: &mut BufReader<TcpStream>, line: &str) -> String {
    client.write_all(line.as_bytes()).await.unwrap();
    let mut reply = Vec::new();
    client.read_until(0, &mut reply).await.unwrap();
    String::from_utf8(reply).unwrap()
}

#[tokio::test]
async fn serves_a_person_at_a_terminal() {
    let field = RfField::default();
    field.place(
        &SimulatedTag::g2xm(&"C0331255102B".parse().unwrap(), 1),
        &[(Antenna(2), Rssi(-50.0))],
    );
    let reader =
        AlienSimulator::listen(([127, 0, 0, 1], 0).into(), field, Options::default()).await;
    let reader = reader.unwrap();
    let (_, address) = reader.url().split_once('@').unwrap();
    let client = &mut BufReader::new(TcpStream::connect(address).await.unwrap());
    let long_line = "x".repeat(5000) + "\n";
    for (line, ending) in [
        ("", "\r\n\r\nUsername>\0"),
        ("alien\r\n", "Password>\0"),
        ("wrong\r\n", "Error: Invalid Username and/or Password\r\n\r\nUsername>\0"),
        ("alien\r\n", "Password>\0"),
        ("password\r\n", "********\r\nAlien>\0"),
        ("ReaderName?\r\n", "ReaderName?\r\nReaderName = Alien RFID Reader\r\n\0"),
        ("t\n", "\r\nAlien>t\r\n(No Tags)\r\n\0"),
        ("antennasequence=0,1\n", "AntennaSequence = 0,1\r\n\0"),
        ("get taglist 1\n", "Count:1, Ant:1, Proto:2\r\n\0"),
        ("G2Read=1,2,1\n", "Error 134: No Tag Found.\r\n\0"),
        ("ProgAntenna=1\n", "ProgAntenna = 1\r\n\0"),
        ("G2Read=1,2,1\n", "G2Read = C0 33\r\n\0"),
        ("get AcqG2TagData\n", "Error 1: Command not understood.\r\n\0"),
        (&long_line, "Error 37: Line too long.\r\n\0"),
        ("q\n", "Goodbye!\r\n\0"),
    ] {
        let reply = exchange(client, line).await;
        assert!(reply.ends_with(ending), "{line:?} got {reply:?}");
    }
    assert_eq!(exchange(client, "").await, "");
}

#[tokio::test]
async fn never_replaces_a_file_with_its_symlink() {
    let file = tempfile::NamedTempFile::new().unwrap();
    assert!(AlienSimulator::serial(file.path(), RfField::default(), Options::default()).is_err());
    assert!(file.path().symlink_metadata().unwrap().is_file());
}

#[test]
fn reads_its_options_from_toml_and_names_an_unknown_one() {
    let options: Options = toml::from_str("model = 'ALR-9900'\nmasks = 'lists_only'").unwrap();
    assert_eq!((options.model, options.masks), (Model::Alr9900, MaskBehaviour::ListsOnly));
    assert!(toml::from_str::<Options>("mask = 'work'").unwrap_err().message().contains("`mask`"));
}
