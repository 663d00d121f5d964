// The script that every page behind sign-in loads. Each module listens on the document, so that its
// handlers still work after `live.js` has replaced parts of the page.

import "./chart.js";
import "./forms.js";
import "./live.js";
import "./scanner.js";
import "./selection.js";
