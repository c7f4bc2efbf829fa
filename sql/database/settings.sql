-- Runs on every connection that ehrpower opens: download nothing, and print nothing.
SET autoinstall_known_extensions = false;
SET enable_progress_bar = false;
