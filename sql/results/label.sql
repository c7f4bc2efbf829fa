-- Gives the run $run_id a $label, by which commands can name it. NULL takes its label away.
--
-- Example: with 2 and 'wedge', the label of run 2 is 'wedge'.
UPDATE runs SET label = $label WHERE run_id = $run_id;
