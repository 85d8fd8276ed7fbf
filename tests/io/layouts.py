"""One scoring and one hypnogram in every layout, written from the layouts' descriptions."""

_NSRR = "<ScoredEvent><EventConcept>{}</EventConcept><Start>{}</Start><Duration>{}</Duration></ScoredEvent>"
_PROFUSION = "<ScoredEvent><Name>{}</Name><Start>{}</Start><Duration>{}</Duration></ScoredEvent>"
_ALICE = '<PatientStudy xmlns="http://www.respironics.com/PatientStudy.xsd"><ScoringData>{}</ScoringData></PatientStudy>'
_DOMINO = "Signal ID: FlowD\\flow\nStart Time: 3/4/2020 11:58:00 PM\nRate: 30 s\n\n"
_EPOCHS = ["W", "W", "N2", "N2", "N2", "REM"]
_CLOCKS = ["23:58:00", "23:58:30", "23:59:00", "23:59:30", "00:00:00", "00:00:30"]


def nsrr(*events):
    body = "".join(_NSRR.format(*event) for event in [("Recording Start Time", 0, 600), *events])
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<PSGAnnotation><ScoredEvents>{body}</ScoredEvents></PSGAnnotation>'


LAYOUTS = {
    "plain": "onset_s,duration_s,type\n60,12,obstructive_apnea\n300,20,hypopnea\n",
    "semicolons": "Annotations for Zweistein, Ada\n\n ONSET ;Duration (s);TYPE\n60,0;12,0; OA \n;;\n300,0;20,0;Hypopnoe\n",
    "no header": "60\t12\tObstructive Apnea\n300\t20\tHypopnea\n",
    "units": "start,duration,type\n-,s,\n4 Mar 2020 23:59:00,12 s,OA\n05-March-2020 00:03:00,20s,hypopnea\n",
    "elapsed": "Elapsed time,Duration,Event\n0:01:00,12,OA\n0:05:00,20,Hypopnea\n",
    "epochs and times": "Epoch,Stage,Event Time (hh:mm:ss.ms),Event Duration,Name\n3,N2,23:59:00.000,12,OA\n11,N2,00:03:00.000,20,Hypopnea\n",
    "Luna, open ends": "# apnea | any\napnea_obstructive 60 ...\narousal 72 75\nhypopnea 300 320\n",
    "ends": "Type,Start,End\nHypopnea,300,320\nObstructive Apnea,60,72\n",
    "milliseconds": "onset_ms,duration_ms,label\n60000,12000,OA\n300000,20000,hypopnea\n",
    "BIDS": "onset\tduration\ttrial_type\n60\t12\tobstructive apnea\n70\tn/a\tarousal\n300\t20\thypopnea\n",
    "Domino": _DOMINO + "04.03.2020 23:59:00,000-23:59:12,000; 12;Obstructive Apnea; N1\n"
    "00:03:00,000-00:03:20,000; 20;Hypopnea\n",
    "RemLogic": "RemLogic Event Export\nPatient:\tZweistein, Ada\n\nEvents Included:\nAPNEA-CENTRAL\nHYPOPNEA\n\n"
    "Position\tTime [hh:mm:ss]\tEvent\tDuration [s]\nUnknown Position\t11:59:00 PM\tAPNEA-OBSTRUCTIVE\t12.00\n"
    "Supine\t11:59:12 PM\tAROUSAL-APNEA\t5\nSupine\t12:03:00 AM\tHYPOPNEA\t20.00\n",
    "RemLogic in French": "Stade de sommeil\tHeure [hh:mm:ss]\tEvénement\tDurée[s]\n"
    "N2\t2020-03-04T23:59:00.000000\tAPNEA-OBSTRUCTIVE\t12\nN2\t2020-03-05T00:03:00.000000\tHYPOPNEA\t20\n",
    "Noxturnal": "Start Time,End Time,Event,Duration,\n[],[],[],[s],\n"
    "04/03/2020 23:59:00,04/03/2020 23:59:12,A. Obstructive,12,\n05/03/2020 00:03:00,05/03/2020 00:03:20,Hypopnée,20,\n",
    "UCDDB": "   Respiratory Event List\n         Respiratory Event      Desaturation\n Time   Type   PB/CS  Duration  Low\n"
    "23:59:00  APNEA-O  PB     12     89.9    4.1     -\n00:03:00  HYP-C           20                     +\n\x1a",
    "Luna": "# apnea\nclass\tinstance\tchannel\tstart\tstop\tmeta\napnea:obstructive\t.\t.\t23:59:00\t+12\t.\n"
    "hypopnea\t.\t.\t0+00:05:00\t0+00:05:20\t.\n",
    "Luna, typed by instance": "start_hms\t23.58.00\nclass\tinstance\tchannel\tstart\tstop\tmeta\tscore\n"
    "apnea\tobstructive\t.\td1-23:59:00\td1-23:59:12\t.\t3\nresp\thypopnea\t.\td2-00:03:00\t+20\t.\t1\n",
    "Luna, short": "apnea_obstructive 60 72\nhypopnea 300 320\n",
    "NSRR": nsrr(("Obstructive apnea|Obstructive Apnea", 60, 12), ("Hypopnea|Hypopnea", 300, 20)),
    "Profusion": "<CMPStudyConfig><ScoredEventSettings><ScoredEvent><Name>Central Apnea</Name></ScoredEvent>"
    f"</ScoredEventSettings><ScoredEvents>{_PROFUSION.format('Obstructive Apnea', 60, 12)}"
    f"{_PROFUSION.format('Hypopnea', 300, 20)}</ScoredEvents></CMPStudyConfig>",
    "Alice": _ALICE.format(
        '<Events><Event Family="Respiratory" Type="ObstructiveApnea" Start="60" Duration="12"/>'
        '<Event Family="Respiratory" Type="Hypopnea" Start="300" Duration="20" Machine="true"/></Events>'
    ),
}

HYPNOGRAMS = {
    "plain": "onset_s,duration_s,stage\n0,60,W\n60,90,N2\n150,30,REM\n",
    "changes only": "onset,stage\n0,Wake\n60,Stage 2\n150,R\n",
    "epoch numbers": "Epoch;Stage\n" + "".join(f"{n};{stage}\n" for n, stage in enumerate(_EPOCHS, 1)),
    "one column": "stage\n" + "\n".join(_EPOCHS),
    "Luna epochs": "W\te:1\te:2\nN2\te:3\t...\nR\te:6\t.\n",
    "Domino": _DOMINO
    + "".join(f"{clock},000; {stage}\n" for clock, stage in zip(_CLOCKS, _EPOCHS, strict=True)),
    "NSRR": nsrr(("Wake|0", 0, 60), ("Stage 2 sleep|2", 60, 90), ("REM sleep|5", 150, 30)),
    "Profusion": "<CMPStudyConfig><EpochLength>30</EpochLength><SleepStages>"
    + "".join(f"<SleepStage>{code}</SleepStage>" for code in "002225")
    + "</SleepStages></CMPStudyConfig>",
    "Alice": _ALICE.format(
        '<StagingData><UserStaging><NeuroAdultAASMStaging><Stage Type="Wake" Start="0"/><Stage Type="NonREM2" Start="60"/>'
        '<Stage Type="REM" Start="150"/></NeuroAdultAASMStaging></UserStaging><MachineStaging><NeuroAdultAASMStaging>'
        '<Stage Type="NonREM3" Start="30"/></NeuroAdultAASMStaging></MachineStaging></StagingData>'
    ),
}
