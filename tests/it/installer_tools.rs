//! installer_tools
