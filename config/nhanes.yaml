# The paper's two analyses of NHANES 2001-2002, public data of the CDC's National Center for Health Statistics.
# config.yaml extends this file. The samples are a reconstruction: see docs/results.md.
nhanes:
  url: https://wwwn.cdc.gov/Nchs/Data/Nhanes/Public/2001/DataFiles
  files:                    # each with its SHA-256; they are joined on SEQN
    DEMO_B.xpt: 6458dc2307cee244ab6ba26f70ec78c7b842ffc68e668bc43f0ab6b9737937d9
    BMX_B.xpt: 55715d4387960f88e48a2adf44da0b270a83290b1edf7c8e4ecc0eb2c29c59cf
    MCQ_B.xpt: 6e31c8d78e1ab0d1aaa8f012411641d6b51bc9601c2237d999d0acdddd04de01
    DIQ_B.xpt: 795aece6fa9a755744a4c1171cfce827fc3798ac4a4a04c894facac8176efb61
    BPQ_B.xpt: c11d1a051c6a9da5f57ed946ea1a3636640eddf7efcbcf73283081f76e3fea63
    L06_B.xpt: 92e31c9dc039a973dcd769852010cc78984a6a235fa0d2f802aa5e76b4cca051
    L13_B.xpt: 28b32f39fdfc2a2b6d48fbaf62415ff70ef55ee3c28ec930679b0040e2f6481b
    L13AM_B.xpt: ae21896da059cea16d40b5f5618c75794684af4e8cbb9d3fbe66b578add447f8
    L26PP_B.xpt: e04161ec876d7a42b17548acaba0de974530409d3d7576d8686724a97ebdcfea
    L06VIT_B.xpt: 24997d11658604e9223c27b17dd1d26226936dfa08c5139ccd2bb3b72bb9fab4
    VID_B.xpt: 09e288df02f9ff07aa089722b7fd7e89030b396bf07b605e98361162dc2c68c3
    L28POC_B.xpt: 4322a181aff89e08bad6bfeee88746bb5a69e9b675e40bb1c88067ee5e9b3786

  eligible: RIDAGEYR >= 20
  complete: [LBXTR, LBDLDL, LBDHDL]     # needed in every analysis, beside its own variables
  missing_codes:
    DMDEDUC2: [7, 9]                    # refused, and does not know
  missing_is_zero: [MCQ160B, MCQ160C, MCQ160D, MCQ160E, MCQ220, DIQ010, BPQ020]   # only a yes is a diagnosis

  # Treated means that at least `treated_from` of the exposures are above their mean in the sample.
  # The outcome is standardised.
  analyses:
    vitamin_b:
      title: Vitamin B and triglycerides
      outcome: log(LBXTR)
      exposures: [log(LBXB12), log(LBXFOL), log(LBXRBF)]
      treated_from: 2
      modifiers: [person, nutrients]    # groups of variables, from below
      methods: [DR-Linear, DR-BART, BART, BCF, CF, DML-Linear, DML-RF]
    dialkyl:
      title: Dialkyl metabolites and HDL cholesterol
      outcome: log(LBDHDL)
      exposures: [log(URXOP1), log(URXOP2), log(URXOP3), log(URXOP4), log(URXOP5), log(URXOP6)]
      treated_from: 3                   # the paper gives no rule
      modifiers: [person]
      covariates: [nutrients, laboratory]
      methods: [DR, DML-LASSO]
      strongest_modifiers: 3            # curves by one modifier at a time, from the first method

  variables:
    person:
      Weight (kg): BMXWT
      Height (cm): BMXHT
      Body mass index: BMXBMI
      Upper leg length (cm): BMXLEG
      Calf circumference (cm): BMXCALF
      Waist circumference (cm): BMXWAIST
      Thigh circumference (cm): BMXTHICR
      Triceps skinfold (mm): BMXTRI
      Subscapular skinfold (mm): BMXSUB
      Age (years): RIDAGEYR
      Income over the poverty line: INDFMPIR
      Female: RIAGENDR == 2
      Mexican American: RIDRETH1 == 1
      Other Hispanic: RIDRETH1 == 2
      Non-Hispanic Black: RIDRETH1 == 4
      Other race: RIDRETH1 == 5
      Less than high school: DMDEDUC2 <= 2
      High school only: DMDEDUC2 == 3
      Coronary artery disease: MCQ160B == 1 | MCQ160C == 1 | MCQ160D == 1 | MCQ160E == 1
      Chronic disease: MCQ160B == 1 | MCQ160C == 1 | MCQ160D == 1 | MCQ160E == 1
        | DIQ010 == 1 | BPQ020 == 1 | MCQ220 == 1
    nutrients:
      LBXALC: log(LBXALC)
      LBXBEC: log(LBXBEC)
      LBXCBC: log(LBXCBC)
      LBXCRY: log(LBXCRY)
      LBXLUZ: log(LBXLUZ)
      LBXLYC: log(LBXLYC)
      LBXVIA: log(LBXVIA)
      LBXRPL: log(LBXRPL)
      LBXRST: log(LBXRST)
      LBXVIE: log(LBXVIE)
      LBXGTC: log(LBXGTC)
      LBXCOT: log(LBXCOT)
      LBDVIDMS: log(LBDVIDMS)
    laboratory:
      LBXB12: log(LBXB12)
      LBXFOL: log(LBXFOL)
      LBXRBF: log(LBXRBF)
      URXUCR: log(URXUCR)
      URXCPM: log(URXCPM)
      URXPAR: log(URXPAR)
      URXOPM: log(URXOPM)
      URX24D: log(URX24D)
      URXCCC: log(URXCCC)
      URXTCC: log(URXTCC)
      URXDEE: log(URXDEE)
      LBX052: log(LBX052)
      LBX066: log(LBX066)
      LBX074: log(LBX074)
      LBX099: log(LBX099)
      LBX105: log(LBX105)
      LBX118: log(LBX118)
      LBX138: log(LBX138)
      LBX146: log(LBX146)
      LBX153: log(LBX153)
      LBX156: log(LBX156)
      LBX170: log(LBX170)
      LBX172: log(LBX172)
      LBX177: log(LBX177)
      LBX178: log(LBX178)
      LBX180: log(LBX180)
      LBX183: log(LBX183)
      LBX187: log(LBX187)
      LBX194: log(LBX194)
      LBX196: log(LBX196)
      LBX206: log(LBX206)
      LBD199: log(LBD199)
      LBXBHC: log(LBXBHC)
      LBXHPE: log(LBXHPE)
      LBXMIR: log(LBXMIR)
      LBXOXY: log(LBXOXY)
      LBXPDE: log(LBXPDE)
      LBXPDT: log(LBXPDT)
      LBXTNA: log(LBXTNA)
      LBXDIE: log(LBXDIE)
