//! The badges that show a verdict, a decision, or the state of a reader or tag. Each has words and
//! an icon, so that none relies on colour alone.

use askama::Template;
use askama::filters::HtmlSafe;

use crate::domain::exposure::Verdict;
use crate::domain::reader_status::ReaderState;
use crate::domain::sales::decision::Decision;
use crate::domain::tag::Condition;

/// Names both a colour in the style sheet and an icon. From best to worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tone {
    Good,
    Doubt,
    Warning,
    Bad,
}

impl std::fmt::Display for Tone {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Good => "good",
            Self::Doubt => "doubt",
            Self::Warning => "warning",
            Self::Bad => "bad",
        })
    }
}

#[derive(Debug, Clone, Copy, Template)]
#[template(path = "parts/badge.html")]
pub struct Badge {
    pub tone: Tone,
    pub text: &'static str,
}

impl HtmlSafe for Badge {}

pub trait ToBadge {
    fn badge(&self) -> Badge;
}

macro_rules! badges {
    ($type:ident { $($variant:ident => $tone:ident $text:literal,)+ }) => {
        impl ToBadge for $type {
            fn badge(&self) -> Badge {
                match self {
                    $(Self::$variant => Badge { tone: Tone::$tone, text: $text },)+
                }
            }
        }
    };
}

badges!(Verdict {
    Ok => Good "Kept well",
    Unknown => Doubt "Unknown",
    Watch => Warning "Watch",
    Exposed => Bad "Exposed",
});
badges!(Decision {
    Sell => Good "Sell",
    Review => Warning "Review",
    Hold => Bad "Hold",
});
badges!(ReaderState {
    Online => Good "Online",
    Connecting => Doubt "Connecting",
    Offline => Bad "Offline",
});
badges!(Condition {
    LowBattery => Warning "Low battery",
    LogNearlyFull => Warning "Log nearly full",
    LogFull => Bad "Log full",
    NotLogging => Bad "Not logging",
    Rearmed => Warning "Restarted, samples lost",
    ClockCorrected => Doubt "Clock corrected",
    LogUnreadable => Bad "Log unreadable",
    BadCalibration => Bad "Bad calibration",
    PowerTooLow => Warning "Too far from the antenna",
    PowerTooHigh => Warning "Too near the antenna",
});
