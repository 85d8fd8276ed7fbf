-- The events that each night's final index counts, whoever scored them.
select subject_id, night, final_source, onset_s, e.duration_s, type, stage, position,
    aasm_type, desaturation_percent, has_arousal
from (
    select *, 'automatic' as final_source, null as scorer
    from (select * replace (if(detector = 'aasm', type, aasm_type) as aasm_type) from events where is_primary)
    union all by name
    select *, 'scorer' as final_source, type as aasm_type from reference_events where is_counted is not false
    union all by name
    select *, 'review' as final_source from review_events where is_counted
) e join nights using (subject_id, night, final_source)
where scorer is null or scorer = reference_scorer
