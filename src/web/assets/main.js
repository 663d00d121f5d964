// What every page behind sign-in runs. Each module listens on the document, so that what it does
// survives the page being brought up to date.

import "./chart.js";
import "./forms.js";
import "./live.js";
import "./selection.js";
