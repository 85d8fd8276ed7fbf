-- Each night's final result under the harmonised names of the National Sleep Research Resource
-- (github.com/nsrr/nsrr_data_harmonization). A value is null where the definitions do not agree.
with sensors as (
    -- The AASM names airflow and belts.
    select subject_id, night, true as has_aasm_sensor from channels
    where valid_s > 0 and regexp_matches(channel, '^(nasal_pressure|thermistor|flow|thorax|abdomen)') group by all
),
judged as (
    select *, staging is not distinct from 'estimated' as is_estimated,
        -- A split night's figures are of its first part alone. Estimated sleep is neither sleep nor monitoring.
        coalesce(therapy_from_s, 0) = 0 and not (is_estimated and final_source = 'automatic') as is_whole,
        -- Without `final_uses_arousals`, an earlier release scored the night, by other thresholds.
        is_whole and has_aasm_sensor and final_uses_arousals is not null as is_aasm,
        sleep_s is not null and not is_estimated as is_staged,
        -- A graded apnea may drop by less than 90%, and one without a type could be of either kind.
        is_aasm and is_staged and final_apnea_per_hour = 0
            and (final_source = 'scorer' or final_hypopnea_rule in ('1A', '1B', 'chicago')) as has_types
    from nights left join sensors using (subject_id, night) where status = 'ok'
)
select subject_id, night, final_source, staging,
    if(age_years > 89, 90, age_years) as nsrr_age,
    if(is_aasm and is_staged, final_ahi3_without_arousals_per_hour, null) as nsrr_ahi_hp3u,
    if(is_aasm and is_staged and final_uses_arousals, final_ahi3_per_hour, null) as nsrr_ahi_hp3r_aasm15,
    if(is_aasm and is_staged, final_ahi4_per_hour, null) as nsrr_ahi_hp4u_aasm15,
    if(is_aasm and not is_staged, final_ahi3_without_arousals_per_hour, null) as nsrr_rei_hp3n,
    if(is_aasm and not is_staged, final_ahi4_per_hour, null) as nsrr_rei_hp4n_aasm15,
    if(has_types, final_obstructive_apnea_per_hour, null) as nsrr_oai,
    if(has_types, final_central_apnea_per_hour, null) as nsrr_cai,
    if(is_whole, arousals_per_hour, null) as nsrr_phrnumar_f1,
    if(is_whole and is_staged, spo2_mean_percent, null) as nsrr_avglvlsa,
    if(is_whole and is_staged, spo2_lowest_percent, null) as nsrr_minlvlsa,
    if(is_whole and is_staged, 100 * under_90_share, null) as nsrr_pctdursp_salt90,
    if(is_staged, sleep_s / 60, null) as nsrr_ttldursp_f1,
    if(staging is null or is_estimated, null, in_bed_s / 60) as nsrr_ttlprdbd_f1,
    if(is_staged, 100 * sleep_efficiency, null) as nsrr_ttleffsp_f1,
    if(is_staged, sleep_latency_s / 60, null) as nsrr_ttllatsp_f1,
    rem_latency_s / 60 as nsrr_ttlprdsp_s1sr,
    if(is_staged, wake_after_onset_s / 60, null) as nsrr_ttldurws_f1,
    100 * n1_share as nsrr_pctdursp_s1,
    100 * n2_share as nsrr_pctdursp_s2,
    100 * n3_share as nsrr_pctdursp_s3,
    100 * rem_share as nsrr_pctdursp_sr
from judged
